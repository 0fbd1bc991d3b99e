DROP VIEW valuation_months, valuations, balance_quotes, sealed.balance_quote, sealed.valuation,
    sealed.valuation_product;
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
        -- The policy lets go of run_trades until that is made anew.
        ('hedge_breaches', $q$SELECT book, seq, 0 AS hedge, '' AS status, actor, at, '' AS rule, '' AS month,
                   '' AS profile, '' AS breach FROM book_policies$q$),
        ('run_trades', $q$SELECT x.run, p.month, p.profile, p.trade, p.held AS position, p.price
            FROM run_result x JOIN run_product p USING (record_id)$q$),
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
DROP VIEW run_openings, run_allowances;
DROP FUNCTION volume_of;

CREATE OR REPLACE VIEW hedge_breaches AS
WITH change AS MATERIALIZED (SELECT * FROM book_changes),
ruled AS NOT MATERIALIZED (
    SELECT p.book, a.seq, e.hedge, e.status, a.actor, a.at, h.run, opening.seq AS opened,
           p.four_eyes, p.current_runs, p.max_mw
    FROM hedge_event e
    JOIN audit_entry a USING (record_id)
    JOIN hedge h USING (hedge)
    JOIN audit_entry opening ON opening.record_id = h.record_id
    CROSS JOIN LATERAL (
        SELECT * FROM book_policies WHERE book = coalesce(h.book, 'default') AND seq < a.seq
        ORDER BY seq DESC LIMIT 1
    ) p
)
SELECT book, seq, hedge, status, actor, at, 'four_eyes' AS rule, NULL AS month, NULL AS profile,
       format('%s planned run %s, so someone else must approve it', actor, run) AS breach
FROM ruled e
WHERE four_eyes AND status = 'approved' AND actor IN (
    SELECT created_by FROM record WHERE record_id IN (
        SELECT record_id FROM run WHERE run = e.run
        UNION SELECT record_id FROM run_result WHERE run = e.run))
UNION ALL
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'four_eyes', x.month, x.profile,
       format('the trade in %s %s is not that of run %s', x.month, x.profile, e.run)
FROM ruled e CROSS JOIN LATERAL (
    SELECT month, profile FROM (
        SELECT month, profile, change FROM change WHERE seq = e.seq
        UNION ALL SELECT month, profile, -trade FROM run_trades WHERE run = e.run
    ) both_sides GROUP BY month, profile HAVING abs(sum(change)) > 1e-6
) x
WHERE e.four_eyes AND e.status = 'approved'
UNION ALL
-- A dealer may fill less than was approved, and round to the next whole MW.
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'four_eyes', c.month, c.profile,
       format('%s %s is booked with %s MW, but %s was approved', c.month, c.profile,
              trim_scale(round(c.hedge_position::numeric, 2)),
              coalesce(trim_scale(round(approved.change::numeric, 2))::text, 'nothing'))
FROM ruled e
JOIN change c USING (seq)
LEFT JOIN change approved ON e.run IS NOT NULL
      AND (approved.seq, approved.month, approved.profile) = (e.opened, c.month, c.profile)
WHERE e.four_eyes AND e.status = 'booked' AND c.change <> 0 AND c.profile <> 'co2'
  AND c.hedge_position NOT BETWEEN least(floor(approved.change), 0) AND greatest(ceil(approved.change), 0)
UNION ALL
-- CO2 is ordered by the year, so its months do not count. The next whole lot is 1,000 t.
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'four_eyes', y.year || '-12', 'co2',
       format('%s co2 is booked with %s t, but %s was approved', y.year, y.booked,
              coalesce(y.approved::text, 'nothing'))
FROM ruled e CROSS JOIN LATERAL (
    SELECT left(c.month, 4) AS year,
           round(sum(c.hedge_position * hours) FILTER (WHERE c.seq = e.seq)) AS booked,
           round(sum(c.change * hours) FILTER (WHERE c.seq <> e.seq AND e.run IS NOT NULL)) AS approved
    FROM change c, LATERAL (SELECT count(*) AS hours FROM delivery_hours(c.month, 'co2')) h
    WHERE c.profile = 'co2' AND c.seq IN (e.seq, e.opened)
    GROUP BY 1 HAVING bool_or(c.seq = e.seq AND c.change <> 0)
) y
WHERE e.four_eyes AND e.status = 'booked'
  AND y.booked / 1000 NOT BETWEEN least(floor(y.approved / 1000), 0) AND greatest(ceil(y.approved / 1000), 0)
UNION ALL
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'current_runs', x.month, x.profile,
       format('run %s started from %s %s of %s %s, but the book holds %s', e.run,
              trim_scale(round(x.assumed::numeric, 2)), CASE x.profile WHEN 'co2' THEN 't/h' ELSE 'MW' END,
              x.month, x.profile, trim_scale(round(x.held::numeric, 2)))
FROM ruled e
JOIN run r USING (run)
JOIN record portfolio ON portfolio.record_id = r.portfolio_id
JOIN horizon_step root ON (root.record_id, root.step) = (coalesce(r.tree_id, r.scenarios_id), 0)
CROSS JOIN LATERAL (
    SELECT month, profile, sum(held) AS held, sum(assumed) AS assumed FROM (
        SELECT month, profile, change AS held, 0 AS assumed FROM change WHERE book = e.book AND seq < e.seq
        UNION ALL SELECT month, profile, 0, mw FROM run_holding WHERE record_id = r.record_id
    ) both_sides GROUP BY month, profile
) x
WHERE e.current_runs AND e.status = 'approved' AND abs(x.held - x.assumed) > 1e-6
  AND x.month >= to_char(root.time AT TIME ZONE (portfolio.facts ->> 'timezone'), 'YYYY-MM')
UNION ALL
-- A step back towards the limit is no breach.
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'max_mw', c.month, c.profile,
       format('it takes %s %s to %s MW, and the limit is %s MW', c.month, c.profile,
              trim_scale(round(c.position::numeric, 2)), e.max_mw)
FROM ruled e JOIN change c USING (seq)
WHERE c.profile <> 'co2' AND abs(c.position) > e.max_mw + 1e-6 AND c.position * c.change > 0;
