-- The book as it stands, as a strategy; and backtests that carry their book.
ALTER TABLE evaluation_outcome DROP CONSTRAINT evaluation_outcome_strategy_check,
    ADD CONSTRAINT evaluation_outcome_strategy_check CHECK (strategy IN ('plan', 'unhedged', 'volume', 'keep'));
COMMENT ON COLUMN evaluations.strategy IS 'plan, unhedged or volume; for a run from a book, also keep (text)';
COMMENT ON COLUMN stress_tests.strategy IS 'plan, unhedged or volume; for a run from a book, also keep (text)';

-- A carried origin is settled at the next one, for which it states no distribution.
ALTER TABLE origin_outcome ALTER expected_shortfall DROP NOT NULL, ALTER low DROP NOT NULL,
    ALTER high DROP NOT NULL, ALTER rank DROP NOT NULL;

CREATE VIEW backtest_trading AS
SELECT f.backtest, f.origin, t.key AS strategy, (t.value ->> 'turnover')::double precision AS turnover,
       (t.value ->> 'fees')::double precision AS fees
FROM backtest_facts f, json_each(f.facts -> 'traded') t;
CALL describe_view('backtest_trading', 'what each strategy traded at each origin of a carried backtest', '{
    "strategy": "plan, unhedged or volume (text)",
    "turnover": "Power and gas bought or sold (MWh)",
    "fees": "Paid for those trades, and for allowances (EUR)"}');

CREATE OR REPLACE VIEW backtest_summaries AS
SELECT b.backtest, v.name AS portfolio, v.version AS portfolio_version, s.*,
       (SELECT avg(below_floor::integer::double precision) FROM backtest_floors f
        WHERE (f.backtest, f.strategy) = (b.backtest, s.strategy)) AS below_floor, traded.*
FROM backtest b JOIN version v ON v.record_id = b.portfolio_id CROSS JOIN LATERAL (
    SELECT strategy, count(*)::integer AS origins, sqrt(avg(surprise * surprise ORDER BY origin)) AS rms_surprise,
           avg(surprise ORDER BY origin) AS mean_surprise, min(surprise) AS worst_surprise,
           avg(below_5::integer::double precision) AS below_5,
           avg(inside_90::integer::double precision) AS inside_90,
           avg(beyond_shortfall::integer::double precision) AS beyond_shortfall
    FROM backtest_origins o WHERE o.backtest = b.backtest GROUP BY strategy
) s CROSS JOIN LATERAL (
    SELECT sum(turnover ORDER BY origin) AS turnover, sum(fees ORDER BY origin) AS fees
    FROM backtest_trading t WHERE (t.backtest, t.strategy) = (b.backtest, s.strategy)
) traded;
CALL describe_view('backtest_summaries', 'how each strategy did over all origins of a backtest', '{
    "turnover": "Power and gas bought or sold; null unless the backtest is carried (MWh)",
    "fees": "Paid for all trades; null unless the backtest is carried (EUR)"}');
