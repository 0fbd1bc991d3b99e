-- Every object of the schemas public and sealed, as (kind, name, table, definition). What differs
-- between servers by right is left out: owners, rights, comments, storage and statistics.
WITH relation AS (
    SELECT * FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind NOT IN ('i', 'I')
)
SELECT CASE relkind WHEN 'v' THEN 'view' WHEN 'S' THEN 'sequence' ELSE 'table' END,
       relname::text, relname::text,
       concat_ws(' ', 'of kind ' || relkind::text,
                 CASE WHEN relpersistence <> 'p' THEN 'unlogged' END,
                 CASE WHEN relrowsecurity THEN 'with row security' END,
                 (SELECT 'with heirs' FROM pg_inherits WHERE inhparent = c.oid LIMIT 1),
                 (SELECT 'an heir' FROM pg_inherits WHERE inhrelid = c.oid LIMIT 1),
                 (SELECT 'by ' || seqincrement FROM pg_sequence WHERE seqrelid = c.oid),
                 (SELECT 'using another schema' FROM pg_rewrite r
                  JOIN pg_depend ON (classid, objid) = ('pg_rewrite'::regclass, r.oid)
                  WHERE ev_class = c.oid
                    AND (pg_identify_object(refclassid, refobjid, 0)).schema NOT IN ('public', 'pg_catalog') LIMIT 1),
                 CASE WHEN relkind = 'v' THEN concat(reloptions, pg_get_viewdef(c.oid, true)) END)
FROM relation c
UNION ALL
SELECT 'view', 'sealed.' || relname, 'sealed.' || relname,
       concat_ws(' ', 'of kind ' || relkind::text, reloptions, pg_get_viewdef(oid, true))
FROM pg_class WHERE relnamespace = to_regnamespace('sealed')
UNION ALL
SELECT 'column', relname || '.' || attname, relname,
       concat_ws(' ', rank() OVER (PARTITION BY attrelid ORDER BY attnum), format_type(atttypid, atttypmod),
                 'COLLATE ' || nullif(attcollation, 0)::regcollation,
                 CASE WHEN attnotnull THEN 'NOT NULL' END,
                 'identity ' || nullif(attidentity::text, ''), 'generated ' || nullif(attgenerated::text, ''),
                 'DEFAULT ' || pg_get_expr(adbin, adrelid))
FROM relation c
JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
WHERE relkind <> 'S'
UNION ALL
-- NOT NULL is listed as a constraint only from PostgreSQL 18 on.
SELECT 'constraint', relname || '.' || conname, relname,
       concat_ws(' ', pg_get_constraintdef(k.oid, true),
                 (SELECT 'switched off' FROM pg_trigger WHERE tgconstraint = k.oid AND tgenabled <> 'O' LIMIT 1))
FROM relation c JOIN pg_constraint k ON conrelid = c.oid
WHERE contype NOT IN ('n', 't') OR NOT convalidated
UNION ALL
SELECT CASE WHEN indisunique OR indexprs IS NOT NULL OR indpred IS NOT NULL THEN 'index' ELSE 'plain index' END,
       i.relname, c.relname, concat_ws(' ', pg_get_indexdef(i.oid), CASE WHEN NOT indisvalid THEN 'invalid' END)
FROM relation c JOIN pg_index ON indrelid = c.oid JOIN pg_class i ON i.oid = indexrelid
WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE (conindid, conrelid) = (i.oid, c.oid) AND contype <> 'f')
UNION ALL
SELECT 'trigger', relname || '.' || tgname, relname,
       concat_ws(' ', pg_get_triggerdef(t.oid), CASE WHEN tgenabled <> 'O' THEN 'switched off' END)
FROM relation c JOIN pg_trigger t ON tgrelid = c.oid AND NOT tgisinternal
UNION ALL
SELECT 'rule', relname || '.' || rulename, relname, pg_get_ruledef(r.oid)
FROM relation c JOIN pg_rewrite r ON ev_class = c.oid AND rulename <> '_RETURN'
UNION ALL
SELECT 'policy', relname || '.' || polname, relname,
       concat_ws(' ', polcmd, polpermissive, pg_get_expr(polqual, c.oid), pg_get_expr(polwithcheck, c.oid))
FROM relation c JOIN pg_policy ON polrelid = c.oid
UNION ALL
SELECT 'function', proname || '(' || oidvectortypes(proargtypes) || ')', '',
       concat_ws(' ', CASE prokind WHEN 'a' THEN 'an aggregate' ELSE pg_get_functiondef(oid) END,
                 CASE WHEN prosecdef AND has_function_privilege('public', oid, 'execute') THEN 'open to all' END)
FROM pg_proc WHERE pronamespace = 'public'::regnamespace
