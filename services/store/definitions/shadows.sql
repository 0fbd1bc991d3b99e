-- What can change the meaning of an untouched definition, as (kind, name, problem). A name is looked
-- up along the search path, and among functions or operators of one name the closest types win.
-- Whatever came with PostgreSQL has an identifier below 16384.
WITH setting AS (
    SELECT unnest(setconfig) AS line FROM pg_db_role_setting
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
    UNION SELECT name || '=' || reset_val FROM pg_settings
    WHERE name IN ('search_path', 'session_replication_role')
), searched AS (
    SELECT oid, nspname FROM pg_namespace
    WHERE nspname IN ('public', 'pg_catalog', 'sealed') OR nspname IN (SELECT rolname FROM pg_roles)
       OR nspname IN (SELECT btrim(string_to_table(substr(line, 13), ','), ' "') FROM setting
                      WHERE starts_with(line, 'search_path='))
), ours AS (
    SELECT unnest(%(names)s::name[]) AS name
), installed AS (
    -- An extension's functions in C, which only the server's administrator can have put there.
    -- Belonging to an extension is not enough: its owner can add any object to it.
    SELECT p.oid, refobjid AS extension FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    JOIN pg_depend ON (classid, objid, deptype) = ('pg_proc'::regclass, p.oid, 'e')
    WHERE lanname = 'c'
)
SELECT 'relation', nspname || '.' || relname, 'it can be read in place of public.' || relname
FROM searched n JOIN pg_class ON relnamespace = n.oid
WHERE nspname <> 'public' AND relname IN (TABLE ours) AND nspname || '.' || relname NOT IN (TABLE ours)
UNION ALL
SELECT 'function', nspname || '.' || proname || '(' || oidvectortypes(proargtypes) || ')',
       'it can be called in place of its namesake'
FROM searched n JOIN pg_proc p ON pronamespace = n.oid
WHERE p.oid >= 16384 AND CASE
    WHEN proname IN (TABLE ours) THEN nspname <> 'public'
    ELSE 16384 > ALL (proargtypes) AND p.oid NOT IN (SELECT oid FROM installed) AND (
        SELECT bool_and(proargtypes <> p.proargtypes) FROM pg_proc WHERE oid < 16384 AND proname = p.proname)
    END
UNION ALL
SELECT 'operator', o.oid::regoperator::text, 'it can be used in place of its namesake'
FROM searched n JOIN pg_operator o ON oprnamespace = n.oid
WHERE o.oid >= 16384 AND greatest(oprleft, oprright) < 16384
  AND oprname IN (SELECT oprname FROM pg_operator WHERE oid < 16384)
  AND NOT EXISTS (SELECT FROM installed i JOIN pg_depend ON refobjid = extension
                  WHERE (classid, objid, deptype, i.oid) = ('pg_operator'::regclass, o.oid, 'e', oprcode))
UNION ALL
SELECT 'cast', castsource::regtype || ' to ' || casttarget::regtype, 'it was added'
FROM pg_cast WHERE oid >= 16384 AND greatest(castsource, casttarget) < 16384
UNION ALL
SELECT 'setting', line, 'it switches the triggers off'
FROM setting WHERE lower(line) = 'session_replication_role=replica'
