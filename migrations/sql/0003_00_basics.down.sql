DO $$
DECLARE
    target text;
BEGIN
    FOREACH target IN ARRAY '{hedge_trade, quote, run_holding, run_product, run_rule}'::text[] LOOP
        EXECUTE format('ALTER TABLE %I DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I
                        CHECK (profile IN (''base'', ''peak''))', target, target || '_profile_check');
    END LOOP;
END $$;
DROP PROCEDURE describe_view;
