-- The view backtest_summaries goes with it, and is made anew by the topic before.
DROP VIEW backtest_trading CASCADE;
CREATE VIEW backtest_summaries AS SELECT;

ALTER TABLE origin_outcome ALTER expected_shortfall SET NOT NULL, ALTER low SET NOT NULL,
    ALTER high SET NOT NULL, ALTER rank SET NOT NULL;
ALTER TABLE evaluation_outcome DROP CONSTRAINT evaluation_outcome_strategy_check,
    ADD CONSTRAINT evaluation_outcome_strategy_check CHECK (strategy IN ('plan', 'unhedged', 'volume'));
COMMENT ON COLUMN evaluations.strategy IS 'plan, unhedged or volume (text)';
COMMENT ON COLUMN stress_tests.strategy IS 'plan, unhedged or volume (text)';
