-- Comment a view, which also opens it to the reader and writer roles. `meanings` is by column. A
-- column that it leaves out keeps its comment, or else takes that of its namesakes in other views.
CREATE PROCEDURE describe_view(target regclass, purpose text, meanings json DEFAULT '{}')
LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
DECLARE
    own record;
BEGIN
    EXECUTE format('COMMENT ON VIEW %s IS %L', target, 'hedgetree: ' || purpose);
    FOR own IN SELECT attname, attnum FROM pg_attribute WHERE attrelid = target LOOP
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L', target, own.attname, coalesce(
            meanings ->> own.attname,
            col_description(target, own.attnum),
            (SELECT mode() WITHIN GROUP (ORDER BY col_description(attrelid, attnum) COLLATE "C")
             FROM pg_attribute WHERE attname = own.attname
               AND obj_description(attrelid, 'pg_class') LIKE 'hedgetree: %')));
    END LOOP;
END $$;

-- Futures on gas and CO2.
DO $$
DECLARE
    target text;
BEGIN
    FOREACH target IN ARRAY '{hedge_trade, quote, run_holding, run_product, run_rule}'::text[] LOOP
        EXECUTE format('ALTER TABLE %I DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I
                        CHECK (profile IN (''base'', ''peak'', ''gas'', ''co2''))',
                       target, target || '_profile_check');
    END LOOP;
    FOR target IN SELECT attrelid::regclass FROM pg_attribute
                  WHERE attname = 'profile' AND obj_description(attrelid, 'pg_class') LIKE 'hedgetree: %' LOOP
        EXECUTE format('COMMENT ON COLUMN %s.profile IS %L', target,
                       'base or peak for power, gas, or co2; for co2, read t/h for MW and EUR/t for EUR/MWh (text)');
    END LOOP;
END $$;
