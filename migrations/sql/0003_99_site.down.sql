DROP FUNCTION grant_roles;
ALTER FUNCTION grant_tables RENAME TO grant_roles;

DO $$
DECLARE
    reader regprocedure;
BEGIN
    FOREACH reader IN ARRAY '{hedges_as_of(timestamptz), deals_as_of(timestamptz)}'::regprocedure[] LOOP
        EXECUTE replace(pg_get_functiondef(reader), 'sealed.', 'public.');
    END LOOP;
END $$;
DROP SCHEMA sealed CASCADE;
