ALTER TABLE run_node ALTER record_id RESET (n_distinct);
ALTER TABLE run_decision ALTER record_id RESET (n_distinct);
ALTER TABLE run_future ALTER record_id RESET (n_distinct);

CREATE OR REPLACE VIEW run_futures AS
SELECT r.run, f.node, n.step, t.time, n.probability, p.month, p.profile, f.held AS position, f.trade, f.price
FROM run r
JOIN run_result x USING (run)
JOIN run_future f ON f.record_id = x.record_id
LEFT JOIN run_product p ON (p.record_id, p.product) = (f.record_id, f.product)
LEFT JOIN tree_node n ON (n.record_id, n.node) = (r.tree_id, f.node)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (r.tree_id, n.step);
