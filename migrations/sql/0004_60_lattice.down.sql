DROP VIEW model_evaluations, run_lattices, run_cuts, run_states, run_marginal_values, run_duals, run_expressions;

CREATE OR REPLACE VIEW run_nodes AS
SELECT r.run, d.node, n.parent, n.step, t.time, n.probability, d.chp_power, d.chp_heat, d.boiler_heat,
       d.spot_purchase, d.heat_marginal_cost, d.cash, d.wealth, d.gas_burn, d.co2_emissions
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_node d ON d.record_id = x.record_id
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);

CREATE OR REPLACE VIEW run_decisions AS
SELECT r.run, d.node, n.step, t.time, n.probability, v.name AS variable, d.value, v.asset, v.output, v.unit
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_variable v ON v.record_id = x.record_id
JOIN run_decision d ON (d.record_id, d.variable) = (v.record_id, v.variable)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);

DROP VIEW run_paths, sealed.run_term, sealed.run_value, sealed.run_step, sealed.run_state, sealed.run_cut;
DROP TRIGGER prune_model ON run_event;
DROP FUNCTION prune_model_run;
DROP TABLE run_term, run_value, run_step, run_state, run_cut;

COMMENT ON COLUMN runs.kind IS 'tree, rule or model (text)';
ALTER TABLE run DROP CONSTRAINT run_kind_check, ADD CONSTRAINT run_kind_check
    CHECK (kind IN ('tree', 'rule', 'model'));
