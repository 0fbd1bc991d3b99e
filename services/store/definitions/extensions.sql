-- The extension that each function, table or view belongs to, under the name that own.sql gives it.
SELECT coalesce(proname || '(' || oidvectortypes(proargtypes) || ')', relname), extname::text
FROM pg_extension e
JOIN pg_depend ON (refclassid, refobjid, deptype) = ('pg_extension'::regclass, e.oid, 'e')
LEFT JOIN pg_proc p ON (classid, objid) = ('pg_proc'::regclass, p.oid)
LEFT JOIN pg_class c ON (classid, objid) = ('pg_class'::regclass, c.oid)
WHERE coalesce(pronamespace, relnamespace) = 'public'::regnamespace
