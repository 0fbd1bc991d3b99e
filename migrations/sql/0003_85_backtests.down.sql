DROP VIEW backtest_orders, backtest_coverage, backtest_summaries, backtest_origins, backtest_facts;
DROP TABLE origin_outcome;
COMMENT ON VIEW backtests IS 'hedgetree: plans and their baselines on real years, traded at model prices';
