-- Fuel, the outputs of assets, and today's orders.

ALTER TABLE run_node
    ADD gas_burn DOUBLE PRECISION CHECK (abs("gas_burn") < 'Infinity'),
    ADD co2_emissions DOUBLE PRECISION CHECK (abs("co2_emissions") < 'Infinity');
ALTER TABLE run_variable ADD asset TEXT, ADD output TEXT, ADD unit TEXT;
ALTER TABLE run_rule
    ADD gas_weight DOUBLE PRECISION CHECK (abs("gas_weight") < 'Infinity'),
    ADD co2_weight DOUBLE PRECISION CHECK (abs("co2_weight") < 'Infinity');

CREATE TABLE run_order (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    product TEXT NOT NULL,
    first TEXT NOT NULL,
    last TEXT NOT NULL,
    profile TEXT NOT NULL CHECK (profile IN ('base', 'peak', 'gas', 'co2')),
    trade DOUBLE PRECISION NOT NULL CHECK (abs("trade") < 'Infinity'),
    price DOUBLE PRECISION NOT NULL CHECK (abs("price") < 'Infinity'),
    unit TEXT NOT NULL,
    before DOUBLE PRECISION NOT NULL CHECK (abs("before") < 'Infinity'),
    after DOUBLE PRECISION NOT NULL CHECK (abs("after") < 'Infinity'),
    price_source TEXT NOT NULL,
    PRIMARY KEY (record_id, position),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CALL protect('run_order');

CREATE OR REPLACE VIEW run_nodes AS
SELECT r.run, d.node, n.parent, n.step, t.time, n.probability, d.chp_power, d.chp_heat, d.boiler_heat,
       d.spot_purchase, d.heat_marginal_cost, d.cash, d.wealth, d.gas_burn, d.co2_emissions
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_node d ON d.record_id = x.record_id
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);
CALL describe_view('run_nodes', 'dispatch, cash and wealth at each node', '{
    "chp_power": "Power of all CHP units (MW)",
    "chp_heat": "Heat of all CHP units (MW)",
    "gas_burn": "Gas burnt, by higher heating value; NULL without [gas] (MW)",
    "co2_emissions": "CO2 emitted; NULL without [gas] (t/h)"}');

CREATE OR REPLACE VIEW run_decisions AS
SELECT r.run, d.node, n.step, t.time, n.probability, v.name AS variable, d.value, v.asset, v.output, v.unit
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_variable v ON v.record_id = x.record_id
JOIN run_decision d ON (d.record_id, d.variable) = (v.record_id, v.variable)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, d.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);
CALL describe_view('run_decisions', 'the outputs of named assets, and the variables of own models', '{
    "value": "Value of the variable (in the unit column, or as in the model)",
    "asset": "Name of the asset; NULL for own models and for runs of schema 0002 (text)",
    "output": "What the asset decides or yields, such as power, heat or level (text)",
    "unit": "MW or MWh; NULL where there is no asset (text)"}');

CREATE OR REPLACE VIEW run_rules AS
SELECT x.run, u.month, u.profile, u.reset_at, u.intercept, u.slope, u.reference_price,
       u.lowest, u.highest, coalesce(u.gas_weight, 0) AS gas_weight, coalesce(u.co2_weight, 0) AS co2_weight
FROM run_result x JOIN run_rule u USING (record_id);
CALL describe_view('run_rules', 'the coefficients of hedging rules', '{
    "gas_weight": "If not 0, the slope and the reference price are those of a spread: the power price of the month (base, for gas and co2), less this times its gas price and co2_weight times its CO2 price (MWh per MWh)",
    "co2_weight": "See gas_weight (t per MWh)"}');

-- Runs that stored no orders trade each month by itself.
CREATE VIEW run_orders AS
SELECT x.run, o.product, o.first, o.last, o.profile, o.trade, o.price, o.unit,
       o.before, o.after, o.price_source
FROM run_result x JOIN run_order o USING (record_id)
UNION ALL
SELECT x.run, p.month, p.month, p.month, p.profile, p.trade, p.price, 'MW', p.held - p.trade, p.held, NULL
FROM run_result x JOIN run_product p USING (record_id)
WHERE p.trade <> 0 AND p.profile <> 'co2' AND NOT EXISTS (SELECT FROM run_order WHERE record_id = x.record_id);
CALL describe_view('run_orders', 'what a run says to order today, in listed products', '{
    "product": "Label of the delivery period, such as 2027-03, 2027-Q2, 2027-WIN or 2028; for co2, the year of the December future (text)",
    "first": "First delivery month (text, YYYY-MM)",
    "last": "Last delivery month (text, YYYY-MM)",
    "trade": "Bought; negative is sold (in the unit column)",
    "unit": "MW, or t for co2 (text)",
    "before": "Mean position in those months before today; for co2 their sum (in the unit column)",
    "after": "That position after all of the orders (in the unit column)",
    "price_source": "quote: the market quoted this price; curve: shaped from the quotes of that day; model: no quotes; NULL for runs of schema 0002 (text)"}');

CREATE VIEW evaluation_assets AS
SELECT e.evaluation, e.run, a.kind, a.asset, a.power, a.heat, a.gas
FROM evaluation e JOIN record r USING (record_id),
     json_to_recordset(r.facts -> 'assets')
         AS a (kind text, asset text, power double precision, heat double precision, gas double precision);
CALL describe_view('evaluation_assets', 'who makes and who uses power, heat and gas under an evaluated plan', '{
    "kind": "Section of the portfolio file, such as chp or stores (text)",
    "asset": "Name of the asset, or NULL if it has none (text)",
    "power": "Expected power given; negative is taken (MWh)",
    "heat": "Expected heat given; negative is taken (MWh)",
    "gas": "Expected gas given; negative is burnt (MWh)"}');
