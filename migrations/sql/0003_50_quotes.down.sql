DROP VIEW quote_history;
CREATE OR REPLACE VIEW quotes AS
SELECT v.name AS quotes, v.version, q.month, q.profile, q.price
FROM version v JOIN quote q USING (record_id);
COMMENT ON VIEW quotes IS 'hedgetree: market prices of monthly futures';
DROP TABLE product_quote;
