DROP VIEW valuation_months, valuations, balance_quotes, sealed.balance_quote, sealed.valuation,
    sealed.valuation_product, run_openings, run_allowances;
DROP TABLE valuation_product, valuation, balance_quote;

CREATE OR REPLACE VIEW quotes AS
SELECT v.name AS quotes, v.version, q.month, q.profile, q.price
FROM version v JOIN quote q USING (record_id)
UNION ALL
SELECT v.name, v.version, q.first, q.profile, q.price
FROM version v JOIN record r USING (record_id) JOIN product_quote q USING (record_id)
WHERE q.first = q.last AND q.date IS NOT DISTINCT FROM (r.facts ->> 'date')::date;

CREATE OR REPLACE VIEW quote_history AS
SELECT v.name AS quotes, v.version, q.date,
       CASE WHEN q.first = q.last THEN q.first
            ELSE coalesce(left(q.first, 4) || CASE right(q.first, 2) || '-' || right(q.last, 2) || '+'
                                                   || left(q.last, 4)::integer - left(q.first, 4)::integer
                WHEN '01-03+0' THEN '-Q1' WHEN '04-06+0' THEN '-Q2' WHEN '07-09+0' THEN '-Q3'
                WHEN '10-12+0' THEN '-Q4' WHEN '04-09+0' THEN '-SUM' WHEN '10-03+1' THEN '-WIN'
                WHEN '01-12+0' THEN '' END, q.first || '..' || q.last) END AS product,
       q.first, q.last, q.profile, q.price
FROM version v JOIN (
    SELECT record_id, date, first, last, profile, price FROM product_quote
    UNION ALL
    SELECT record_id, NULL, month, month, profile, price FROM quote
) q USING (record_id);

DROP VIEW quote_parts;

-- A view cannot lose columns, so each is made anew, with the comments that it had.
DO $$
DECLARE
    target text;
    query text;
    purpose text;
    meanings json;
BEGIN
    FOR target, query IN VALUES
        ('deals', $q$SELECT * FROM deals_as_of('infinity')$q$),
        ('hedges', $q$SELECT * FROM hedges_as_of('infinity')$q$),
        ('deal_months', $q$SELECT book, hedge, run, status, deal, traded_on, product, m.month, profile, trade, price, kind,
                   counterparty
            FROM deals, months_from(first, months) AS m (month)$q$),
        ('hedge_events', $q$SELECT e.hedge, a.seq, e.status, a.actor, a.at, e.traded_at, e.reason,
                   m.month, t.profile, t.trade, t.price, coalesce(h.book, 'default') AS book, t.deal
            FROM hedge_event e
            JOIN audit_entry a USING (record_id)
            LEFT JOIN hedge h ON h.hedge = e.hedge
            LEFT JOIN hedge_trade t ON t.record_id = e.record_id
            LEFT JOIN LATERAL months_from(t.month, t.months) AS m (month) ON true$q$),
        ('run_holdings', $q$SELECT r.run, h.month, h.profile, h.mw AS position, h.cost,
                   coalesce(h.forward_mw, 0) AS forwards, coalesce(h.forward_cost, 0) AS forward_cost
            FROM run r JOIN run_holding h USING (record_id)$q$),
        ('evaluation_needs', $q$SELECT e.evaluation, e.run, (r.facts ->> 'fresh')::boolean AS fresh, n.month, n.profile, n.position AS need
            FROM evaluation e
            JOIN record r USING (record_id)
            CROSS JOIN LATERAL json_to_recordset(coalesce(r.facts -> 'need', r.facts -> 'volume_hedge'))
                AS n (month text, profile text, position double precision)$q$)
    LOOP
        SELECT substr(obj_description(target::regclass, 'pg_class'), length('hedgetree: ') + 1),
               json_object_agg(attname, col_description(attrelid, attnum))
        INTO purpose, meanings FROM pg_attribute WHERE attrelid = target::regclass;
        EXECUTE format('DROP VIEW %I; CREATE VIEW %1$I AS %s', target, query);
        CALL describe_view(target::regclass, purpose, meanings);
    END LOOP;
END $$;
DROP FUNCTION volume_of;
