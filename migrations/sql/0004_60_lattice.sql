-- Own models: policies on a lattice, duals and named expressions, and their evaluations.
ALTER TABLE run DROP CONSTRAINT run_kind_check, ADD CONSTRAINT run_kind_check
    CHECK (kind IN ('tree', 'rule', 'model', 'lattice'));
COMMENT ON COLUMN runs.kind IS 'tree, rule, model (an own model on a tree) or lattice (text)';

CREATE TABLE run_term (
    record_id BIGINT NOT NULL,
    term INTEGER NOT NULL,
    kind TEXT NOT NULL CHECK (kind IN ('expression', 'dual', 'marginal_value', 'risk', 'cash_weight', 'state')),
    name TEXT NOT NULL,
    PRIMARY KEY (record_id, term),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CREATE TABLE run_value (
    record_id BIGINT NOT NULL,
    term INTEGER NOT NULL,
    node BIGINT NOT NULL,
    value DOUBLE PRECISION NOT NULL CHECK (abs("value") < 'Infinity'),
    PRIMARY KEY (record_id, term, node)
);
CREATE TABLE run_step (
    record_id BIGINT NOT NULL,
    step INTEGER NOT NULL,
    components TEXT[] NOT NULL,
    lags INTEGER[] NOT NULL,
    weights DOUBLE PRECISION[] NOT NULL,
    carried TEXT[] NOT NULL,
    PRIMARY KEY (record_id, step),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CREATE TABLE run_state (
    record_id BIGINT NOT NULL,
    step INTEGER NOT NULL,
    state INTEGER NOT NULL,
    probability DOUBLE PRECISION NOT NULL CHECK (abs("probability") < 'Infinity'),
    centre DOUBLE PRECISION[] NOT NULL,
    transitions DOUBLE PRECISION[] NOT NULL,
    PRIMARY KEY (record_id, step, state)
);
CREATE TABLE run_cut (
    record_id BIGINT NOT NULL,
    step INTEGER NOT NULL,
    cut INTEGER NOT NULL,
    state INTEGER NOT NULL,
    source INTEGER NOT NULL,
    rounds INTEGER NOT NULL,
    intercept DOUBLE PRECISION NOT NULL CHECK (abs("intercept") < 'Infinity'),
    slopes DOUBLE PRECISION[] NOT NULL,
    point DOUBLE PRECISION[] NOT NULL,
    PRIMARY KEY (record_id, step, cut)
);
ALTER TABLE run_cut ALTER slopes SET STATISTICS 0, ALTER point SET STATISTICS 0;

DO $$
DECLARE
    target name;
BEGIN
    FOREACH target IN ARRAY '{run_term, run_value, run_step, run_state, run_cut}'::name[] LOOP
        CALL protect(target::regclass, prunable => target IN ('run_value', 'run_cut'));
        EXECUTE format('CREATE VIEW sealed.%I AS SELECT * FROM public.%1$I', target);
    END LOOP;
END $$;

-- It fires after the trigger `prune`, which refuses what may not be pruned.
CREATE FUNCTION prune_model_run() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = public, pg_temp AS $$
DECLARE
    result bigint := (SELECT record_id FROM run_result WHERE run = NEW.run);
BEGIN
    DELETE FROM run_value WHERE record_id = result;
    DELETE FROM run_cut WHERE record_id = result;
    RETURN NULL;
END $$;
REVOKE EXECUTE ON FUNCTION prune_model_run() FROM PUBLIC;
CREATE TRIGGER prune_model AFTER INSERT ON run_event FOR EACH ROW WHEN (NEW.status = 'pruned')
    EXECUTE FUNCTION prune_model_run();

-- Of N scenarios, the one at place i is at node t·N + i at step t.
CREATE VIEW run_paths AS
SELECT r.run, v.node, CASE WHEN v.node >= n.paths THEN v.node - n.paths END AS parent,
       (v.node / n.paths)::integer AS step, t.time, s.probability, s.label AS scenario,
       v.value::integer AS state
FROM run r
JOIN run_result x USING (run)
JOIN run_term k ON k.record_id = x.record_id AND k.kind = 'state'
JOIN (SELECT record_id, count(*) AS paths FROM scenario
      WHERE record_id IN (SELECT scenarios_id FROM run WHERE kind = 'lattice') GROUP BY 1) n
  ON n.record_id = r.scenarios_id
JOIN run_value v ON (v.record_id, v.term) = (k.record_id, k.term)
LEFT JOIN scenario s ON (s.record_id, s.scenario) = (r.scenarios_id, (v.node % n.paths)::integer)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.scenarios_id, (v.node / n.paths)::integer)
WHERE r.kind = 'lattice';
CALL describe_view('run_paths', 'the nodes of a policy on a lattice: each scenario at each step', '{
    "state": "State of the lattice that the scenario is in (count from 0, within the step)"}');

CREATE OR REPLACE VIEW run_nodes AS
SELECT r.run, d.node, n.parent, n.step, t.time, n.probability, d.chp_power, d.chp_heat, d.boiler_heat,
       d.spot_purchase, d.heat_marginal_cost, d.cash, d.wealth, d.gas_burn, d.co2_emissions
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_node d ON d.record_id = x.record_id
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step)
WHERE r.kind <> 'lattice'
UNION ALL
SELECT p.run, p.node, p.parent, p.step, p.time, p.probability, d.chp_power, d.chp_heat, d.boiler_heat,
       d.spot_purchase, d.heat_marginal_cost, d.cash, d.wealth, d.gas_burn, d.co2_emissions
FROM run_paths p JOIN run_result x USING (run) JOIN run_node d ON (d.record_id, d.node) = (x.record_id, p.node);

CREATE OR REPLACE VIEW run_decisions AS
SELECT r.run, d.node, n.step, t.time, n.probability, v.name AS variable, d.value, v.asset, v.output, v.unit
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_variable v ON v.record_id = x.record_id
JOIN run_decision d ON (d.record_id, d.variable) = (v.record_id, v.variable)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step)
WHERE r.kind <> 'lattice'
UNION ALL
SELECT p.run, p.node, p.step, p.time, p.probability, v.name, d.value, v.asset, v.output, v.unit
FROM run_paths p
JOIN run_result x USING (run)
JOIN run_variable v ON v.record_id = x.record_id
JOIN run_decision d ON (d.record_id, d.variable, d.node) = (v.record_id, v.variable, p.node);

CREATE VIEW run_expressions AS
SELECT n.run, n.node, n.step, n.time, n.probability, k.name AS expression, v.value
FROM run_nodes n
JOIN run_result x USING (run)
JOIN run_term k ON k.record_id = x.record_id AND k.kind = 'expression'
JOIN run_value v ON (v.record_id, v.term, v.node) = (k.record_id, k.term, n.node);
CALL describe_view('run_expressions', 'the named expressions of own models at each node', '{
    "expression": "Name of the expression (text)",
    "value": "Its value (as in the model)"}');

CREATE VIEW run_duals AS
SELECT n.run, n.node, n.step, n.time, n.probability, k.name AS "constraint", v.value
FROM run_nodes n
JOIN run_result x USING (run)
JOIN run_term k ON k.record_id = x.record_id AND k.kind = 'dual'
JOIN run_value v ON (v.record_id, v.term, v.node) = (k.record_id, k.term, n.node);
CALL describe_view('run_duals', 'the duals (shadow prices) of the constraints of linear own models', '{
    "constraint": "Name of the constraint (text)",
    "value": "What raising its right-hand side by 1 is worth (cash at that node)"}');

CREATE VIEW run_marginal_values AS
SELECT p.run, p.node, p.step, p.time, p.probability, p.scenario, p.state, k.name AS variable, v.value
FROM run_paths p
JOIN run_result x USING (run)
JOIN run_term k ON k.record_id = x.record_id AND k.kind = 'marginal_value'
JOIN run_value v ON (v.record_id, v.term, v.node) = (k.record_id, k.term, p.node);
CALL describe_view('run_marginal_values', 'what each carried variable is worth on a lattice, as water is', '{
    "variable": "Name of the carried variable (text)",
    "value": "What handing on 1 more is worth (cash at that node)"}');

CREATE VIEW run_states AS
SELECT x.run, s.step, t.time, s.state, s.probability,
       (SELECT jsonb_object_agg(f.component || CASE WHEN f.lag > 0 THEN '[-' || f.lag || ']' ELSE '' END, f.value)
        FROM unnest(p.components, p.lags, s.centre) f (component, lag, value)) AS centre,
       s.transitions
FROM run r
JOIN run_result x USING (run)
JOIN run_state s ON s.record_id = x.record_id
JOIN run_step p ON (p.record_id, p.step) = (s.record_id, s.step)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.scenarios_id, s.step);
CALL describe_view('run_states', 'the states of a lattice at each step', '{
    "state": "Number of the state (count from 0, within the step)",
    "centre": "The mean of its scenarios, by component (JSON)",
    "transitions": "Probability of each state of the next step, in their order (array, 0 to 1)"}');

CREATE VIEW run_cuts AS
SELECT x.run, c.step, t.time, c.state, c.cut, CASE WHEN c.source < 0 THEN 'value' ELSE 'feasibility' END AS kind,
       c.intercept,
       (SELECT jsonb_object_agg(f.name, f.value) FROM unnest(p.carried, c.slopes) f (name, value)) AS slopes,
       (SELECT jsonb_object_agg(f.name, f.value) FROM unnest(p.carried, c.point) f (name, value)) AS point
FROM run r
JOIN run_result x USING (run)
JOIN run_cut c ON c.record_id = x.record_id
JOIN run_step p ON (p.record_id, p.step) = (c.record_id, c.step)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.scenarios_id, c.step);
CALL describe_view('run_cuts', 'the policy on a lattice: planes over what each step hands on', '{
    "state": "State that the cut belongs to (count from 0, within the step)",
    "cut": "Number of the cut (count from 0, within the step)",
    "kind": "value: later steps lower the objective by at most intercept + slopes times what is carried. feasibility: that sum must be 0 or more (text)",
    "intercept": "The sum where nothing is carried (as in the model)",
    "slopes": "By carried variable; risk.wealth is that of the risk functional (JSON)",
    "point": "What was carried where the cut was made (JSON)"}');

CREATE VIEW run_lattices AS
SELECT x.run, (r.facts ->> 'bound')::double precision AS bound,
       (r.facts #>> '{lattice,states}')::integer AS states, (r.facts #>> '{lattice,passes}')::integer AS passes,
       r.facts #>> '{lattice,ending}' AS ending, (r.facts #>> '{lattice,gap}')::double precision AS gap
FROM run_result x JOIN record r USING (record_id) WHERE x.method = 'lattice';
CALL describe_view('run_lattices', 'how the search for each policy on a lattice ended', '{
    "bound": "No policy has a lower objective on the lattice (as in the model)",
    "states": "Most states at a step (count)",
    "passes": "Passes over all steps (count)",
    "ending": "exact, gap, stalled, passes or time_limit (text)",
    "gap": "The objective of the policy on the lattice, less the bound; estimated unless exact (as in the model)"}');

CREATE VIEW model_evaluations AS
SELECT e.evaluation, e.run, (r.facts ->> 'infeasible')::double precision AS infeasible,
       (r.facts ->> 'foresight')::double precision AS foresight,
       (r.facts #>> '{foresight_interval,0}')::double precision AS foresight_low,
       (r.facts #>> '{foresight_interval,1}')::double precision AS foresight_high
FROM evaluation e JOIN record r USING (record_id) WHERE r.facts ->> 'infeasible' IS NOT NULL;
CALL describe_view('model_evaluations', 'what the evaluation of an own model adds to the view evaluations', '{
    "infeasible": "Share of the paths that the policy cannot follow; all other figures leave them out (0 to 1)",
    "foresight": "Expected final wealth with each path known from the start (as in the model)",
    "foresight_low": "Lower end of the 95 % interval of foresight (as in the model)",
    "foresight_high": "Upper end of the 95 % interval of foresight (as in the model)"}');
