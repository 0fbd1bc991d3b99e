DROP VIEW backtest_summaries;
CREATE VIEW backtest_summaries AS
SELECT b.backtest, v.name AS portfolio, v.version AS portfolio_version, s.*
FROM backtest b JOIN version v ON v.record_id = b.portfolio_id CROSS JOIN LATERAL (
    SELECT strategy, count(*)::integer AS origins, sqrt(avg(surprise * surprise ORDER BY origin)) AS rms_surprise,
           avg(surprise ORDER BY origin) AS mean_surprise, min(surprise) AS worst_surprise,
           avg(below_5::integer::double precision) AS below_5,
           avg(inside_90::integer::double precision) AS inside_90,
           avg(beyond_shortfall::integer::double precision) AS beyond_shortfall
    FROM backtest_origins o WHERE o.backtest = b.backtest GROUP BY strategy
) s;
CALL describe_view('backtest_summaries', 'how each strategy did over all origins of a backtest', '{
    "origins": "How many plans were made (count)",
    "rms_surprise": "Root mean square of realised less expected final wealth (EUR)",
    "mean_surprise": "Mean of realised less expected final wealth (EUR)",
    "worst_surprise": "Lowest realised less expected final wealth (EUR)",
    "below_5": "Origins that ended below their stated 5 % quantile (share)",
    "inside_90": "Origins that ended from their stated 5 % to their 95 % quantile (share)",
    "beyond_shortfall": "Origins that fell short by more than their stated shortfall (share)"
}');

DROP VIEW backtest_floors, run_wealth, run_full_hedges, run_shares;
DROP VIEW sealed.run_scenario, sealed.run_full_hedge, sealed.run_share;
DROP TABLE run_scenario, run_full_hedge, run_share;
