-- Trees on their members, rules that watch cash, and the floor in backtests.

CREATE TABLE run_share (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    time TIMESTAMP WITH TIME ZONE NOT NULL,
    gain DOUBLE PRECISION NOT NULL CHECK (abs("gain") < 'Infinity'),
    share DOUBLE PRECISION NOT NULL CHECK (abs("share") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);

CREATE TABLE run_full_hedge (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    month TEXT NOT NULL CHECK (month ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'),
    profile TEXT NOT NULL CHECK (profile IN ('base', 'peak', 'gas', 'co2')),
    reset_at TIMESTAMP WITH TIME ZONE NOT NULL,
    intercept DOUBLE PRECISION NOT NULL CHECK (abs("intercept") < 'Infinity'),
    slope DOUBLE PRECISION NOT NULL CHECK (abs("slope") < 'Infinity'),
    reference_price DOUBLE PRECISION NOT NULL CHECK (abs("reference_price") < 'Infinity'),
    lowest DOUBLE PRECISION NOT NULL CHECK (abs("lowest") < 'Infinity'),
    highest DOUBLE PRECISION NOT NULL CHECK (abs("highest") < 'Infinity'),
    gas_weight DOUBLE PRECISION CHECK (abs("gas_weight") < 'Infinity'),
    co2_weight DOUBLE PRECISION CHECK (abs("co2_weight") < 'Infinity'),
    at_least DOUBLE PRECISION NOT NULL CHECK (abs("at_least") < 'Infinity'),
    PRIMARY KEY (record_id, position)
);

CREATE TABLE run_scenario (
    record_id BIGINT NOT NULL,
    scenario INTEGER NOT NULL,
    wealth DOUBLE PRECISION NOT NULL CHECK (abs("wealth") < 'Infinity'),
    lowest_cash DOUBLE PRECISION NOT NULL CHECK (abs("lowest_cash") < 'Infinity'),
    PRIMARY KEY (record_id, scenario)
);

CALL protect('run_share');
CALL protect('run_full_hedge');
CALL protect('run_scenario');
CREATE VIEW sealed.run_share AS SELECT * FROM public.run_share;
CREATE VIEW sealed.run_full_hedge AS SELECT * FROM public.run_full_hedge;
CREATE VIEW sealed.run_scenario AS SELECT * FROM public.run_scenario;

CREATE VIEW run_shares AS
SELECT x.run, s.time, s.gain, s.share FROM run_result x JOIN run_share s USING (record_id);
CALL describe_view('run_shares', 'the share of its full hedge that a rule which watches cash holds', '{
    "time": "The reset at which the share holds; between two of these it is linear (time)",
    "gain": "What the full hedge would have gained since the start; between two of these the share is linear, and beyond them flat (EUR)",
    "share": "Each open month holds at_least + share × (full hedge − at_least); see run_full_hedges (share)"}');

CREATE VIEW run_full_hedges AS
SELECT x.run, u.month, u.profile, u.reset_at, u.intercept, u.slope, u.reference_price,
       u.lowest, u.highest, u.gas_weight, u.co2_weight, u.at_least
FROM run_result x JOIN run_full_hedge u USING (record_id);
CALL describe_view('run_full_hedges', 'the hedge of which run_shares gives a share, read like run_rules', '{
    "at_least": "What is held at a share of 0: nothing, unless a corridor demands more (MW)"}');

CREATE VIEW run_wealth AS
SELECT r.run, s.label AS scenario, s.probability, leaf.node, w.wealth, w.lowest_cash
FROM run r
JOIN run_result x USING (run)
JOIN run_scenario w ON w.record_id = x.record_id
LEFT JOIN record_input i ON (i.record_id, i.role) = (r.tree_id, 'scenarios')
JOIN scenario s ON (s.record_id, s.scenario) = (coalesce(r.scenarios_id, i.input_id), w.scenario)
LEFT JOIN LATERAL (
    SELECT * FROM tree_stage WHERE record_id = r.tree_id ORDER BY stage DESC LIMIT 1
) t ON true
LEFT JOIN tree_member m ON (m.record_id, m.stage, m.scenario) = (t.record_id, t.stage, w.scenario)
CROSS JOIN LATERAL (SELECT t.first_node + (t.last_step - t.first_step)::bigint * t.clusters + m.cluster AS node) leaf;
CALL describe_view('run_wealth', 'each of its own scenarios, for a tree on its members or a rule that watches cash', '{
    "scenario": "Label of the scenario (text)",
    "probability": "Probability of the scenario (share)",
    "node": "The leaf of the tree that it ends in; null for a rule (number)",
    "wealth": "Its final wealth (EUR)",
    "lowest_cash": "Its lowest wealth at any step (EUR)"}');

CREATE VIEW backtest_floors AS
SELECT o.backtest, o.origin, o.strategy, floor.min_cash,
       coalesce((f.facts ->> 'reachable_floor')::double precision, floor.min_cash) AS planned_floor,
       o.lowest_cash, o.lowest_cash < floor.min_cash - 0.01 AS below_floor
FROM backtest b JOIN record r USING (record_id)
CROSS JOIN LATERAL (SELECT (r.options -> 'risk' ->> 'min_cash')::double precision AS min_cash) floor
JOIN backtest_origins o USING (backtest)
JOIN backtest_facts f USING (backtest, origin)
WHERE floor.min_cash IS NOT NULL;
CALL describe_view('backtest_floors', 'real cash against the floor, at each origin of a backtest that has one', '{
    "origin": "The day on which the plan was made and began (date)",
    "min_cash": "The floor that was asked for (EUR)",
    "planned_floor": "The floor of the plan: lower, where none reached min_cash (EUR)",
    "lowest_cash": "Lowest wealth during the planned months (EUR)",
    "below_floor": "Whether that was below min_cash (true or false)"}');

CREATE OR REPLACE VIEW backtest_summaries AS
SELECT b.backtest, v.name AS portfolio, v.version AS portfolio_version, s.*,
       (SELECT avg(below_floor::integer::double precision) FROM backtest_floors f
        WHERE (f.backtest, f.strategy) = (b.backtest, s.strategy)) AS below_floor
FROM backtest b JOIN version v ON v.record_id = b.portfolio_id CROSS JOIN LATERAL (
    SELECT strategy, count(*)::integer AS origins, sqrt(avg(surprise * surprise ORDER BY origin)) AS rms_surprise,
           avg(surprise ORDER BY origin) AS mean_surprise, min(surprise) AS worst_surprise,
           avg(below_5::integer::double precision) AS below_5,
           avg(inside_90::integer::double precision) AS inside_90,
           avg(beyond_shortfall::integer::double precision) AS beyond_shortfall
    FROM backtest_origins o WHERE o.backtest = b.backtest GROUP BY strategy
) s;
CALL describe_view('backtest_summaries', 'how each strategy did over all origins of a backtest', '{
    "below_floor": "Origins whose real cash fell below the floor; null without one (share)"}');
