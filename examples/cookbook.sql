-- Queries on hedgetree's views (docs/sql.md). They run as they stand after docs/tutorial.md.
-- Give one at a time to `hedgetree sql`, or the whole file to psql.

-- The path from a leaf to the root.
WITH RECURSIVE path AS (
    (SELECT node, parent, step, time FROM tree_nodes
     WHERE tree = 'demo' AND version = 1 ORDER BY node DESC LIMIT 1)
    UNION ALL
    SELECT n.node, n.parent, n.step, n.time FROM path JOIN tree_nodes n ON n.node = path.parent
    WHERE tree = 'demo' AND version = 1
)
SELECT * FROM path ORDER BY step DESC;

-- The members of the cluster that holds scenario 17 at step 500.
WITH clusters AS (SELECT * FROM tree_clusters WHERE tree = 'demo' AND version = 1 AND step = 500)
SELECT node, scenario, is_representative FROM clusters
WHERE node = (SELECT node FROM clusters WHERE scenario = '17')
ORDER BY is_representative DESC, scenario::int;

-- One scenario's mean price by month.
SELECT to_char(time AT TIME ZONE 'Europe/Berlin', 'YYYY-MM') AS month, avg(value) AS price
FROM scenario_values
WHERE scenarios = 'demo' AND version = 1 AND scenario = '17' AND component = 'spot'
GROUP BY 1 ORDER BY 1;

-- Positions by month: today, and as expected in delivery.
WITH marks AS (
    SELECT month, profile, step, sum(probability * position) AS mw,
           rank() OVER (PARTITION BY month, profile ORDER BY step DESC) AS from_the_end
    FROM run_futures WHERE run = 2 GROUP BY month, profile, step
)
SELECT month, profile, max(mw) FILTER (WHERE step = 0) AS today,
       max(mw) FILTER (WHERE from_the_end = 2) AS in_delivery
FROM marks GROUP BY month, profile ORDER BY month, profile;

-- The worst leaves, and the scenarios that stand for them.
WITH worst AS (
    SELECT step, node, probability, wealth FROM run_nodes WHERE run = 2 ORDER BY step DESC, wealth LIMIT 3
)
SELECT node, scenario, probability, wealth FROM worst JOIN tree_clusters USING (step, node)
WHERE tree = 'demo' AND version = 1 AND is_representative ORDER BY wealth;

-- The weeks that drive the risk.
SELECT time, sum(probability * risk_weight) AS share
FROM run_risk_weights WHERE run = 2 GROUP BY time ORDER BY share DESC LIMIT 5;

-- Expected production and the marginal cost of heat, by month.
SELECT to_char(time AT TIME ZONE 'Europe/Berlin', 'YYYY-MM') AS month,
       sum(probability * chp_power) AS chp_mwh, sum(probability * spot_purchase) AS spot_mwh,
       sum(probability * heat_marginal_cost) / sum(probability) AS heat_eur_per_mwh
FROM run_nodes WHERE run = 2 GROUP BY 1 ORDER BY 1;

-- Two runs' trades compared.
SELECT month, profile, a.trade AS run_2, b.trade AS run_3, b.trade - a.trade AS difference
FROM run_trades a JOIN run_trades b USING (month, profile)
WHERE a.run = 2 AND b.run = 3 ORDER BY month, profile;

-- What a series' second version revised.
-- It has no rows until `series import demo-spot FILE --append` has changed a value.
SELECT time, old.value AS was, new.value AS now
FROM series_values old JOIN series_values new USING (series, time)
WHERE series = 'demo-spot' AND old.version = 1 AND new.version = 2 AND old.value <> new.value
ORDER BY time;

-- Each run's real shortfall beside the baselines.
SELECT run, risk_measure,
       max(shortfall) FILTER (WHERE strategy = 'plan') AS plan,
       max(shortfall) FILTER (WHERE strategy = 'volume') AS volume,
       max(shortfall) FILTER (WHERE strategy = 'unhedged') AS unhedged
FROM run_evaluations JOIN evaluations USING (run, evaluation) JOIN runs USING (run)
GROUP BY run, risk_measure ORDER BY plan;

-- What the book held at some time.
-- Put any past time in place of `now()`. It has no rows until a hedge is approved.
SELECT month, profile, sum(trade) AS mw, array_agg(DISTINCT hedge) AS hedges
FROM hedges_as_of(now()) WHERE status <> 'withdrawn' AND month IS NOT NULL
GROUP BY month, profile ORDER BY month, profile;

-- Positions by trade date.
-- What had been traded by the end of 2024. A booking without a trade date counts on any day.
SELECT month, profile, sum(trade) AS mw, sum(trade * price) / nullif(sum(trade), 0) AS paid
FROM deal_months
WHERE book = 'default' AND status = 'booked' AND coalesce(traded_on <= '2024-12-31', true)
GROUP BY month, profile ORDER BY month, profile;

-- MWh and mean price by quarter.
SELECT date_trunc('quarter', starts_on)::date AS quarter, profile,
       sum(mwh) AS mwh, sum(mwh * price) / nullif(sum(mwh), 0) AS paid
FROM deal_months WHERE book = 'default' AND status = 'booked' AND profile <> 'co2'
GROUP BY quarter, profile ORDER BY quarter, profile;

-- The book's value by month.
-- A dated quote of power covers its whole month, the delivered hours too. A month without a quote
-- of its own gets NULL here; `hedge value` also uses longer products' quotes.
SELECT month, profile, sum(trade) AS mw, q.price AS quote,
       sum(mwh * (q.price - d.price)) AS value
FROM deal_months d
LEFT JOIN (SELECT * FROM quotes WHERE quotes = 'demo' AND version = 1) q USING (month, profile)
WHERE book = 'default' AND status = 'booked'
GROUP BY month, profile, q.price ORDER BY month, profile;

-- What the book's power deals have realised.
-- Up to 15 February 2025. A month with an hour that lacks its real price gets NULL.
WITH book AS (
    SELECT month, profile, sum(trade) AS mw, sum(trade * price) AS cost FROM deal_months
    WHERE book = 'default' AND status = 'booked' AND profile IN ('base', 'peak') GROUP BY 1, 2
), spot AS (
    SELECT date_trunc('hour', time, 'UTC') AS hour, avg(value) AS price FROM series_values
    WHERE series = 'demo-spot' AND version = 1 GROUP BY 1
)
SELECT month, profile, count(*) AS hours,
       CASE WHEN count(price) = count(*) THEN sum(mw * price - cost) END AS realised
FROM book CROSS JOIN delivery_hours(month, profile) AS hour LEFT JOIN spot USING (hour)
WHERE hour < timestamp '2025-02-15' AT TIME ZONE 'Europe/Berlin'
GROUP BY month, profile ORDER BY month, profile;

-- The open position by month.
SELECT month, profile, need, coalesce(held, 0) AS held, need - coalesce(held, 0) AS open
FROM run_evaluations JOIN evaluation_needs USING (run, evaluation)
LEFT JOIN (SELECT month, profile, sum(trade) AS held FROM deal_months
           WHERE book = 'default' GROUP BY month, profile) book USING (month, profile)
WHERE run = 2 ORDER BY month, profile;
