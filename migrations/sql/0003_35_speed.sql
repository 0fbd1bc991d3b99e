-- A query names a run, not its record, so the planner takes the run to be of the average size. Among
-- many small runs it would then join a large one row by row. These say that a run has 100,000 nodes
-- and 50,000 marks, however many runs there are.
ALTER TABLE run_node ALTER record_id SET (n_distinct = -0.00001);
ALTER TABLE run_decision ALTER record_id SET (n_distinct = -0.00001);
ALTER TABLE run_future ALTER record_id SET (n_distinct = -0.00002);

-- The LIMIT keeps the number of runs out of that estimate. run_nodes and run_decisions do the same.
CREATE OR REPLACE VIEW run_futures AS
SELECT r.run, f.node, n.step, t.time, n.probability, p.month, p.profile, f.held AS position, f.trade, f.price
FROM run r
CROSS JOIN LATERAL (SELECT record_id FROM run_result WHERE run = r.run LIMIT 1) x
JOIN run_future f ON f.record_id = x.record_id
LEFT JOIN run_product p ON (p.record_id, p.product) = (f.record_id, f.product)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, f.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);
