DROP VIEW evaluation_assets, run_orders, run_rules, run_decisions, run_nodes;
DROP TABLE run_order;
ALTER TABLE run_node DROP gas_burn, DROP co2_emissions;
ALTER TABLE run_variable DROP asset, DROP output, DROP unit;
ALTER TABLE run_rule DROP gas_weight, DROP co2_weight;

CREATE VIEW run_nodes AS
SELECT r.run, d.node, n.parent, n.step, t.time, n.probability, d.chp_power, d.chp_heat, d.boiler_heat,
       d.spot_purchase, d.heat_marginal_cost, d.cash, d.wealth
FROM run r
JOIN run_result x USING (run)
JOIN run_node d ON d.record_id = x.record_id
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);

CREATE VIEW run_decisions AS
SELECT r.run, d.node, n.step, t.time, n.probability, v.name AS variable, d.value
FROM run r
JOIN run_result x USING (run)
JOIN run_variable v ON v.record_id = x.record_id
JOIN run_decision d ON (d.record_id, d.variable) = (v.record_id, v.variable)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);

CREATE VIEW run_rules AS
SELECT x.run, u.month, u.profile, u.reset_at, u.intercept, u.slope, u.reference_price,
       u.lowest, u.highest
FROM run_result x JOIN run_rule u USING (record_id);

CALL describe_view('run_nodes', 'dispatch, cash and wealth at each node');
CALL describe_view('run_decisions', 'contract volumes and takes, and the variables of own models');
CALL describe_view('run_rules', 'the coefficients of hedging rules');
