-- Each row puts a label on a version, or takes it off. Within a name, a label's latest row holds.
CREATE TABLE version_tag (
    record_id BIGINT NOT NULL,
    version_id BIGINT NOT NULL,
    label TEXT NOT NULL CHECK (label !~ '^[0-9]*$'),
    removed BOOLEAN NOT NULL,
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    FOREIGN KEY(version_id) REFERENCES version (record_id)
);
CREATE INDEX version_tag_by_version ON version_tag (version_id);
CALL protect('version_tag');

CREATE VIEW tag_events AS
SELECT v.kind, v.name, t.label AS tag, v.version, t.removed, a.seq, a.actor, a.at, r.note
FROM version_tag t
JOIN version v ON v.record_id = t.version_id
JOIN record r ON r.record_id = t.record_id
JOIN audit_entry a ON a.record_id = t.record_id;
CALL describe_view('tag_events', 'every time that a tag was set, moved or removed', '{
    "tag": "the label; NAME@LABEL is a reference (text)",
    "removed": "whether the tag was taken off this version, rather than put on it (true or false)"}');

CREATE VIEW version_tags AS
SELECT kind, name, tag, version, actor, at, note
FROM (SELECT DISTINCT ON (kind, name, tag) * FROM tag_events ORDER BY kind, name, tag, seq DESC) latest
WHERE NOT removed;
CALL describe_view('version_tags', 'the version that each tag names now');

-- The positions that a run started from are facts, whatever led to them, so the walk ends at a hedge.
CREATE VIEW version_uses AS
SELECT v.kind, v.name, v.version, u.*
FROM version v
CROSS JOIN LATERAL (
    WITH RECURSIVE built (record_id) AS (
        SELECT record_id FROM record_input WHERE input_id = v.record_id
        UNION
        SELECT i.record_id FROM built JOIN record_input i ON i.input_id = built.record_id
        WHERE i.role <> 'hedge'
    )
    SELECT CASE WHEN h.hedge IS NOT NULL THEN 'hedge' WHEN e.evaluation IS NOT NULL THEN 'evaluation'
                WHEN r.run IS NOT NULL THEN 'run' WHEN b.backtest IS NOT NULL THEN 'backtest'
                WHEN s.stress IS NOT NULL THEN 'stress' WHEN w.review IS NOT NULL THEN 'review'
                ELSE later.kind END AS used_by,
           later.name AS used_by_name, later.version AS used_by_version,
           coalesce(h.run, e.run, s.run, w.run, r.run) AS run, e.evaluation, b.backtest, h.hedge,
           s.stress, w.review
    FROM built
    LEFT JOIN version later ON later.record_id = built.record_id
    LEFT JOIN run r ON r.record_id = built.record_id
    LEFT JOIN evaluation e ON e.record_id = built.record_id
    LEFT JOIN backtest b ON b.record_id = built.record_id
    LEFT JOIN hedge h ON h.record_id = built.record_id
    LEFT JOIN stress s ON s.record_id = built.record_id
    LEFT JOIN review w ON w.record_id = built.record_id
) u
WHERE u.used_by IS NOT NULL;
CALL describe_view('version_uses', 'all that rests on each version, directly or through others', '{
    "used_by": "what rests on it: run, evaluation, backtest, stress, review, hedge, or the kind of a version (text)",
    "used_by_name": "the name of the version that rests on it (text)",
    "used_by_version": "the number of the version that rests on it (count from 1)",
    "run": "the run that rests on it, or the run of such an evaluation, stress test, review or hedge (number)"}');
