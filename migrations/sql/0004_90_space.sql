-- A store that lasts: what repeats is stored once, and scenarios and trees can be pruned.

-- A component with a row here has one number in `scenario_path` for each run of equal steps.
CREATE TABLE scenario_repeat (
    record_id BIGINT NOT NULL,
    component INTEGER NOT NULL,
    repeats BIGINT[] NOT NULL,
    PRIMARY KEY (record_id, component)
);
CALL protect('scenario_repeat');

-- Earlier samples have their factors in `record_array`, under one seal with their model.
CREATE TABLE scenario_factor (
    record_id BIGINT NOT NULL,
    scenario INTEGER NOT NULL,
    factors DOUBLE PRECISION[] NOT NULL,
    PRIMARY KEY (record_id, scenario)
);
ALTER TABLE scenario_factor ALTER factors SET STORAGE EXTERNAL, ALTER factors SET STATISTICS 0;
CALL protect('scenario_factor', prunable => true);

-- A series also holds the readings of `source_id` that begin from `first` to `last`.
CREATE TABLE series_kept (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    source_id BIGINT NOT NULL,
    first TIMESTAMP WITH TIME ZONE NOT NULL,
    last TIMESTAMP WITH TIME ZONE NOT NULL,
    PRIMARY KEY (record_id, position),
    CHECK (source_id < record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    FOREIGN KEY(source_id) REFERENCES series (record_id)
);
CALL protect('series_kept');

-- From `position` on, an event also holds the trades `first` to `last` of the event `source_id`.
CREATE TABLE hedge_kept (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    source_id BIGINT NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (record_id, position),
    CHECK (source_id < record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    FOREIGN KEY(source_id) REFERENCES hedge_event (record_id)
);
CALL protect('hedge_kept');

CREATE TABLE version_pruning (
    record_id BIGINT NOT NULL,
    version_id BIGINT NOT NULL,
    approved BOOLEAN NOT NULL,
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    UNIQUE (version_id),
    FOREIGN KEY(version_id) REFERENCES version (record_id)
);
CALL protect('version_pruning');

DO $$
DECLARE
    target name;
BEGIN
    FOREACH target IN ARRAY '{scenario_repeat, scenario_factor, series_kept, hedge_kept, version_pruning}'::name[] LOOP
        EXECUTE format('CREATE VIEW sealed.%I AS SELECT * FROM public.%1$I', target);
    END LOOP;
    FOREACH target IN ARRAY '{scenario_path, tree_node, tree_label, tree_member}'::name[] LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER refuse_change BEFORE UPDATE OR TRUNCATE ON %I
                            EXECUTE FUNCTION refuse_change();
                        CREATE TRIGGER refuse_delete BEFORE DELETE ON %1$I
                            EXECUTE FUNCTION refuse_unless_pruning();
                        CREATE TRIGGER require_pruned AFTER DELETE ON %1$I
                            REFERENCING OLD TABLE AS removed EXECUTE FUNCTION require_pruned()', target);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION require_pruned() RETURNS trigger LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
BEGIN
    IF EXISTS (
        SELECT record_id FROM removed
        EXCEPT SELECT run_result.record_id FROM run_result JOIN run_event USING (run) WHERE status = 'pruned'
        EXCEPT SELECT version_id FROM version_pruning WHERE TG_TABLE_NAME <> 'record_array'
    ) THEN
        RAISE EXCEPTION 'DELETE on % is refused: the rows belong to no pruned run or version', TG_TABLE_NAME;
    END IF;
    RETURN NULL;
END $$;

-- The first hedge that rests on each record, or ever did. The positions that a run started from are
-- facts, whatever led to them, so the walk ends at an earlier hedge.
CREATE FUNCTION hedged_records(only_hedge integer DEFAULT NULL) RETURNS TABLE (record_id bigint, hedge integer)
LANGUAGE sql STABLE AS $$
    WITH RECURSIVE behind (record_id, hedge) AS (
        SELECT record_id, hedge FROM sealed.hedge WHERE hedge = coalesce(only_hedge, hedge)
        UNION
        SELECT x.record_id, h.hedge FROM sealed.hedge h JOIN sealed.run_result x USING (run)
        WHERE h.hedge = coalesce(only_hedge, h.hedge)
        UNION
        SELECT i.input_id, behind.hedge FROM behind JOIN sealed.record_input i USING (record_id)
        WHERE i.role <> 'hedge'
    )
    SELECT record_id, min(hedge) FROM behind GROUP BY 1
$$;

-- Whether a sample was sealed with the sums by which paths that are drawn again can be checked.
CREATE FUNCTION has_sums(sample bigint) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM sealed.record_array WHERE record_id = sample AND name = 'check/sums')
$$;

CREATE FUNCTION prune_version() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = public, pg_temp AS $$
DECLARE
    target version := (SELECT v FROM version v WHERE record_id = NEW.version_id);
    refusal text;
BEGIN
    PERFORM lock_log();
    IF target.kind NOT IN ('scenarios', 'tree') THEN
        refusal := 'only scenarios and trees can';
    ELSIF NOT (NEW.approved AND has_sums(target.record_id))
          AND target.record_id IN (SELECT record_id FROM hedged_records()) THEN
        refusal := 'a hedge rests on it';
    ELSIF EXISTS (SELECT FROM run r JOIN run_result USING (run)
                  WHERE r.tree_id = target.record_id
                    AND NOT EXISTS (SELECT FROM run_event WHERE run = r.run AND status = 'pruned')) THEN
        refusal := 'a run has decisions at its nodes';
    END IF;
    IF refusal IS NOT NULL THEN
        RAISE EXCEPTION '% %@% cannot be pruned: %', target.kind, target.name, target.version, refusal;
    END IF;
    DELETE FROM scenario_path WHERE record_id = target.record_id;
    DELETE FROM scenario_factor WHERE record_id = target.record_id;
    DELETE FROM tree_node WHERE record_id = target.record_id;
    DELETE FROM tree_label WHERE record_id = target.record_id;
    DELETE FROM tree_member WHERE record_id = target.record_id;
    RETURN NULL;
END $$;
REVOKE EXECUTE ON FUNCTION prune_version() FROM PUBLIC;
CREATE TRIGGER prune AFTER INSERT ON version_pruning FOR EACH ROW EXECUTE FUNCTION prune_version();

CREATE FUNCTION check_grounds() RETURNS trigger LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
DECLARE
    gone text;
BEGIN
    PERFORM lock_log();
    SELECT format('%s %s@%s', v.kind, v.name, v.version) INTO gone
    FROM version_pruning p JOIN version v ON v.record_id = p.version_id
    WHERE CASE WHEN TG_TABLE_NAME = 'hedge'
               THEN NOT has_sums(v.record_id) AND v.record_id IN (
                   SELECT record_id FROM hedged_records((to_jsonb(NEW) ->> 'hedge')::integer))
               ELSE v.record_id = (SELECT tree_id FROM run WHERE run = NEW.run) END;
    IF gone IS NOT NULL THEN
        RAISE EXCEPTION 'run % rests on %, which was pruned for good', NEW.run, gone
            USING ERRCODE = 'integrity_constraint_violation';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER grounds AFTER INSERT ON hedge FOR EACH ROW WHEN (NEW.run IS NOT NULL)
    EXECUTE FUNCTION check_grounds();
CREATE TRIGGER grounds AFTER INSERT ON run_result FOR EACH ROW EXECUTE FUNCTION check_grounds();

-- The cost makes the planner narrow the versions down first where it can. In a join it often cannot,
-- and reads every tree. So a statement that names `runs` is only warned: it would otherwise fail for
-- another run's tree, and a run whose own tree is pruned has no rows by node in any view.
CREATE FUNCTION say_pruned(kind text, name text, version integer) RETURNS bigint LANGUAGE plpgsql STABLE
COST 1000 AS $$
BEGIN
    IF kind = 'tree' AND concat(current_query(), ' ', (SELECT string_agg(statement, ' ') FROM pg_cursors))
                         ~* '\mruns\M' THEN
        RAISE WARNING 'pruned trees give no rows here; the view versions says which they are';
        RETURN NULL;
    END IF;
    RAISE EXCEPTION '% %@% was pruned, so SQL cannot read its values.', kind, name, version
        USING HINT = 'If you did not ask for it, choose by name and version or by subqueries with =: a join may reach every version.'
            || CASE kind WHEN 'scenarios' THEN ' hedgetree scenarios export draws a sample''s paths again.' ELSE '' END;
END $$;

CREATE OR REPLACE VIEW versions AS
SELECT v.kind, v.name, v.version, v.digest, r.action, r.options, r.facts, r.note, r.created_by, r.created_at,
       EXISTS (SELECT FROM version_pruning WHERE version_id = v.record_id) AS pruned
FROM version v JOIN record r USING (record_id);
COMMENT ON COLUMN versions.pruned IS 'Whether its paths or nodes were freed (boolean)';

CREATE OR REPLACE VIEW scenario_values AS
SELECT v.name AS scenarios, v.version, s.label AS scenario, s.probability, x.step, x.time,
       c.component, x.value
FROM version v
JOIN horizon h USING (record_id)
CROSS JOIN LATERAL (
    SELECT array_agg(step ORDER BY step) AS steps, array_agg(time ORDER BY step) AS times
    FROM horizon_step WHERE record_id = v.record_id
) t
CROSS JOIN LATERAL unnest(h.components) WITH ORDINALITY AS c (component, place)
JOIN scenario s USING (record_id)
LEFT JOIN scenario_repeat r ON (r.record_id, r.component) = (v.record_id, c.place::integer - 1)
LEFT JOIN scenario_path p ON (p.record_id, p.scenario, p.component) = (v.record_id, s.scenario, c.place::integer - 1)
CROSS JOIN LATERAL (
    SELECT unnest(CASE WHEN p.path IS NULL THEN ARRAY[say_pruned(v.kind, v.name, v.version)::double precision]
                       WHEN r.repeats IS NULL THEN p.path
                       ELSE ARRAY(SELECT value FROM (SELECT unnest(p.path) AS value, unnest(r.repeats) AS n) runs,
                                                    generate_series(1, n)) END) AS value,
           unnest(t.steps) AS step, unnest(t.times) AS time
) x
WHERE v.kind = 'scenarios';

-- `owner` makes the server read the version before its nodes. It could otherwise find no nodes
-- first, and stop with no rows and no word.
CREATE OR REPLACE VIEW tree_nodes AS
SELECT v.name AS tree, v.version, n.node, n.parent, n.step, t.time, n.probability, l.label
FROM version v
LEFT JOIN LATERAL (SELECT *, coalesce(record_id, v.record_id) AS owner FROM tree_node) n
       ON n.record_id = v.record_id
LEFT JOIN horizon_step t ON (t.record_id, t.step) = (n.record_id, n.step)
LEFT JOIN tree_label l ON (l.record_id, l.node) = (n.record_id, n.node)
WHERE v.kind = 'tree' AND n.owner > 0
  AND (v.record_id NOT IN (SELECT version_id FROM version_pruning) OR say_pruned(v.kind, v.name, v.version) = 0);

CREATE OR REPLACE VIEW tree_values AS
SELECT v.name AS tree, v.version, n.node, c.component, n.node_values[c.place] AS value
FROM version v
JOIN horizon h USING (record_id)
CROSS JOIN LATERAL unnest(h.components) WITH ORDINALITY AS c (component, place)
LEFT JOIN LATERAL (SELECT *, coalesce(record_id, v.record_id) AS owner FROM tree_node) n
       ON n.record_id = v.record_id
WHERE v.kind = 'tree' AND n.owner > 0
  AND (v.record_id NOT IN (SELECT version_id FROM version_pruning) OR say_pruned(v.kind, v.name, v.version) = 0);

CREATE OR REPLACE VIEW tree_clusters AS
SELECT v.name AS tree, v.version, s.step,
       s.first_node + (s.step - s.first_step)::bigint * s.clusters + m.cluster AS node,
       source.label AS scenario, m.is_representative
FROM version v
JOIN record_input i ON i.record_id = v.record_id AND i.role = 'scenarios'
CROSS JOIN LATERAL (
    SELECT *, generate_series(first_step, last_step) AS step FROM tree_stage WHERE record_id = v.record_id
) s
LEFT JOIN LATERAL (SELECT *, coalesce(record_id, v.record_id) AS owner FROM tree_member) m
       ON (m.record_id, m.stage) = (s.record_id, s.stage)
JOIN scenario source ON (source.record_id, source.scenario) = (i.input_id, m.scenario)
WHERE v.kind = 'tree' AND m.owner > 0
  AND (v.record_id NOT IN (SELECT version_id FROM version_pruning) OR say_pruned(v.kind, v.name, v.version) = 0);

CREATE OR REPLACE VIEW series_values AS
SELECT v.name AS series, v.version, x.time, x.seconds, x.value, s.unit
FROM version v
JOIN series s USING (record_id)
JOIN (SELECT record_id, source_id, first, last FROM series_kept
      UNION ALL SELECT record_id, record_id, '-infinity'::timestamptz, 'infinity'::timestamptz FROM series) k
    USING (record_id)
JOIN series_reading x ON x.record_id = k.source_id AND x.time BETWEEN k.first AND k.last
WHERE v.kind = 'series';

-- It has the columns of `hedge_trade`, and takes that table's place in every view and function.
CREATE VIEW hedge_lines AS
SELECT k.record_id, t.position + k.moved AS position, t.month, t.profile, t.trade, t.price, t.months,
       t.is_forward, t.deal, t.traded_on, t.counterparty
FROM (SELECT record_id, source_id, position - first AS moved, first, last FROM hedge_kept
      UNION ALL SELECT record_id, record_id, 0, 0, 2147483647 FROM hedge_event) k
JOIN hedge_trade t ON t.record_id = k.source_id AND t.position BETWEEN k.first AND k.last;
CALL describe_view('hedge_lines', 'the trades of each event as they were given; deals is easier to read', '{
    "record_id": "The record of the event (number)",
    "position": "Place of the trade in its event (count from 0)",
    "is_forward": "Whether it is a forward; NULL means a future (boolean)"}');

DO $$
DECLARE
    definition text;
BEGIN
    FOR definition IN
        SELECT format('CREATE OR REPLACE VIEW %s AS %s', oid::regclass, pg_get_viewdef(oid)) FROM pg_class
        WHERE relkind = 'v' AND relname <> 'hedge_lines' AND obj_description(oid, 'pg_class') LIKE 'hedgetree: %'
          AND pg_get_viewdef(oid) ~ '\mhedge_trade\M'
    LOOP
        EXECUTE regexp_replace(definition, '\mhedge_trade\M', 'hedge_lines', 'g');
    END LOOP;
    FOR definition IN
        SELECT pg_get_functiondef(oid) FROM unnest('{hedges_as_of(timestamptz), deals_as_of(timestamptz)}'::regprocedure[]) oid
    LOOP
        EXECUTE replace(definition, 'sealed.hedge_trade', 'public.hedge_lines');
    END LOOP;
END $$;
