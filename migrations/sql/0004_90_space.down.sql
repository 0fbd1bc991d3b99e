DO $$
DECLARE
    definition text;
    target name;
    purpose text := substr(obj_description('versions'::regclass, 'pg_class'), length('hedgetree: ') + 1);
    meanings json := (SELECT json_object_agg(attname, col_description(attrelid, attnum))
                      FROM pg_attribute WHERE attrelid = 'versions'::regclass);
BEGIN
    IF EXISTS (SELECT FROM scenario_repeat UNION ALL SELECT FROM scenario_factor UNION ALL SELECT FROM series_kept
               UNION ALL SELECT FROM hedge_kept UNION ALL SELECT FROM version_pruning) THEN
        RAISE EXCEPTION 'this store holds rows that an earlier schema cannot keep';
    END IF;
    FOR definition IN
        SELECT format('CREATE OR REPLACE VIEW %s AS %s', oid::regclass, pg_get_viewdef(oid)) FROM pg_class
        WHERE relkind = 'v' AND obj_description(oid, 'pg_class') LIKE 'hedgetree: %'
          AND pg_get_viewdef(oid) ~ '\mhedge_lines\M'
    LOOP
        EXECUTE regexp_replace(definition, '\mhedge_lines\M', 'hedge_trade', 'g');
    END LOOP;
    FOR definition IN
        SELECT pg_get_functiondef(oid) FROM unnest('{hedges_as_of(timestamptz), deals_as_of(timestamptz)}'::regprocedure[]) oid
    LOOP
        EXECUTE replace(definition, 'public.hedge_lines', 'sealed.hedge_trade');
    END LOOP;
    FOREACH target IN ARRAY '{scenario_path, tree_node, tree_label, tree_member}'::name[] LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER refuse_change BEFORE UPDATE OR TRUNCATE OR DELETE ON %I
                            EXECUTE FUNCTION refuse_change();
                        DROP TRIGGER refuse_delete ON %1$I;
                        DROP TRIGGER require_pruned ON %1$I', target);
    END LOOP;

    DROP VIEW versions;
    CREATE VIEW versions AS
    SELECT v.kind, v.name, v.version, v.digest, r.action, r.options, r.facts, r.note, r.created_by, r.created_at
    FROM version v JOIN record r USING (record_id);
    CALL describe_view('versions', purpose, meanings);
END $$;

CREATE OR REPLACE VIEW series_values AS
SELECT v.name AS series, v.version, x.time, x.seconds, x.value, s.unit
FROM version v JOIN series s USING (record_id) JOIN series_reading x USING (record_id)
WHERE v.kind = 'series';

CREATE OR REPLACE VIEW scenario_values AS
SELECT v.name AS scenarios, v.version, s.label AS scenario, s.probability, x.step, x.time,
       h.components[p.component + 1] AS component, x.value
FROM version v
JOIN horizon h USING (record_id)
CROSS JOIN LATERAL (
    SELECT array_agg(step ORDER BY step) AS steps, array_agg(time ORDER BY step) AS times
    FROM horizon_step WHERE record_id = v.record_id
) t
JOIN scenario s USING (record_id)
JOIN scenario_path p USING (record_id, scenario)
CROSS JOIN LATERAL (SELECT unnest(p.path) AS value, unnest(t.steps) AS step, unnest(t.times) AS time) x
WHERE v.kind = 'scenarios';

CREATE OR REPLACE VIEW tree_nodes AS
SELECT v.name AS tree, v.version, n.node, n.parent, n.step, t.time, n.probability, l.label
FROM version v
JOIN tree_node n USING (record_id)
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (n.record_id, n.step)
LEFT JOIN tree_label l ON (l.record_id, l.node) = (n.record_id, n.node)
WHERE v.kind = 'tree';

CREATE OR REPLACE VIEW tree_values AS
SELECT v.name AS tree, v.version, n.node, c.component, n.node_values[c.place] AS value
FROM version v
JOIN horizon h USING (record_id)
CROSS JOIN LATERAL unnest(h.components) WITH ORDINALITY AS c (component, place)
JOIN tree_node n ON n.record_id = v.record_id
WHERE v.kind = 'tree';

CREATE OR REPLACE VIEW tree_clusters AS
SELECT v.name AS tree, v.version, s.step,
       s.first_node + (s.step - s.first_step)::bigint * s.clusters + m.cluster AS node,
       source.label AS scenario, m.is_representative
FROM version v
JOIN record_input i ON i.record_id = v.record_id AND i.role = 'scenarios'
CROSS JOIN LATERAL (
    SELECT *, generate_series(first_step, last_step) AS step FROM tree_stage WHERE record_id = v.record_id
) s
JOIN tree_member m ON (m.record_id, m.stage) = (s.record_id, s.stage)
JOIN scenario source ON (source.record_id, source.scenario) = (i.input_id, m.scenario)
WHERE v.kind = 'tree';

CREATE OR REPLACE FUNCTION require_pruned() RETURNS trigger LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
BEGIN
    IF EXISTS (
        SELECT record_id FROM removed
        EXCEPT SELECT run_result.record_id FROM run_result JOIN run_event USING (run) WHERE status = 'pruned'
    ) THEN
        RAISE EXCEPTION 'DELETE on % is refused: the rows belong to no pruned run', TG_TABLE_NAME;
    END IF;
    RETURN NULL;
END $$;

DROP VIEW hedge_lines, sealed.scenario_repeat, sealed.scenario_factor, sealed.series_kept, sealed.hedge_kept,
    sealed.version_pruning;
DROP TABLE scenario_repeat, scenario_factor, series_kept, hedge_kept, version_pruning;
DROP FUNCTION say_pruned, check_grounds, prune_version, has_sums, hedged_records CASCADE;
