-- The role hedgetree_viewer, which `hedgetree serve` reads with. It has no right on any table.
-- Pictures and evidence need the rows exactly as they were sealed, so the schema `sealed` has a view
-- of each table, under the table's name. This script comes last, when the tables have their columns.

CREATE SCHEMA IF NOT EXISTS sealed;
COMMENT ON SCHEMA sealed IS 'hedgetree: each table''s rows as they are sealed. Their columns may change with any release.';

-- A function runs with its caller's rights, even inside a view, so those that views call read these.
DO $$
DECLARE
    target name;
    tables text[];
    reader regprocedure;
BEGIN
    SELECT array_agg(tgrelid::regclass::text) INTO tables FROM pg_trigger WHERE tgfoid = 'refuse_change'::regproc;
    FOREACH target IN ARRAY tables || '{alembic_version}' LOOP
        EXECUTE format('CREATE VIEW sealed.%I AS SELECT * FROM public.%1$I', target);
    END LOOP;
    FOREACH reader IN ARRAY '{hedges_as_of(timestamptz), deals_as_of(timestamptz)}'::regprocedure[] LOOP
        EXECUTE regexp_replace(pg_get_functiondef(reader),
                               format('public\.(%s)\M', array_to_string(tables, '|')), 'sealed.\1', 'g');
    END LOOP;
END $$;

ALTER FUNCTION grant_roles RENAME TO grant_tables;

-- False if the reader and writer roles are missing. A store that no one serves needs no viewer.
CREATE FUNCTION grant_roles() RETURNS boolean LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
DECLARE
    granted boolean := grant_tables();
    viewer regrole;
    role text;
    views text;
BEGIN
    IF to_regrole('hedgetree_viewer') IS NULL THEN
        BEGIN
            CREATE ROLE hedgetree_viewer NOLOGIN;
        EXCEPTION WHEN insufficient_privilege OR duplicate_object OR unique_violation THEN NULL;
        END;
    END IF;
    SELECT oid INTO viewer FROM pg_roles WHERE rolname = 'hedgetree_viewer';

    -- Whoever may read a table may read its view, and the viewer may read all views.
    FOR role, views IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, string_agg(view::text, ', ')
        FROM (
            SELECT grantee, v.oid::regclass AS view
            FROM pg_class v JOIN pg_class t USING (relname), aclexplode(t.relacl)
            WHERE v.relnamespace = 'sealed'::regnamespace AND t.relnamespace = 'public'::regnamespace
              AND privilege_type = 'SELECT' AND grantee <> v.relowner
            UNION
            SELECT viewer, oid FROM pg_class
            WHERE viewer IS NOT NULL AND relkind = 'v'
              AND (relnamespace = 'sealed'::regnamespace OR obj_description(oid, 'pg_class') LIKE 'hedgetree: %')
        ) rights GROUP BY grantee
    LOOP
        EXECUTE format('GRANT USAGE ON SCHEMA sealed TO %s; GRANT SELECT ON %s TO %1$s', role, views);
    END LOOP;
    RETURN granted;
END $$;
