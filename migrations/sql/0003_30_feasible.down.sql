ALTER TABLE run_event DROP CONSTRAINT run_event_status_check, ADD CONSTRAINT run_event_status_check
    CHECK (status IN ('started', 'optimal', 'failed', 'interrupted', 'pruned'));
DROP INDEX run_event_one_outcome;
CREATE UNIQUE INDEX run_event_one_outcome ON run_event (run)
    WHERE status IN ('optimal', 'failed', 'interrupted');

CREATE OR REPLACE VIEW runs AS
SELECT r.run,
       coalesce(outcome.status, CASE WHEN r.run IN (
           SELECT objid::bigint FROM pg_locks
           WHERE locktype = 'advisory' AND classid = 1751409766 AND objsubid = 2
             AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
       ) THEN 'running' ELSE 'abandoned' END) AS status,
       r.kind,
       tree.name AS tree, tree.version AS tree_version,
       scenarios.name AS scenarios, scenarios.version AS scenarios_version,
       portfolio.name AS portfolio, portfolio.version AS portfolio_version,
       model.name AS model, model.version AS model_version,
       r.risk_measure, r.tail, r.weight, r.risk_limit,
       x.objective, x.expected_wealth, x.risk, x.gap,
       x.build_seconds, x.solve_seconds, x.store_seconds, record.options,
       EXISTS (SELECT FROM run_event e WHERE e.run = r.run AND e.status = 'pruned') AS pruned,
       outcome.message, record.note, record.created_by, record.created_at
FROM run r
JOIN record USING (record_id)
LEFT JOIN run_event outcome
       ON outcome.run = r.run AND outcome.status IN ('optimal', 'failed', 'interrupted')
LEFT JOIN run_result x ON x.run = r.run
LEFT JOIN version tree ON tree.record_id = r.tree_id
LEFT JOIN version scenarios ON scenarios.record_id = r.scenarios_id
LEFT JOIN version portfolio ON portfolio.record_id = r.portfolio_id
LEFT JOIN version model ON model.record_id = r.model_id;

COMMENT ON COLUMN runs.status IS 'running, optimal, failed, interrupted or abandoned (text)';
COMMENT ON COLUMN runs.gap IS
    'Proven distance of the objective from the optimum; NULL for a hedging rule (fraction)';
