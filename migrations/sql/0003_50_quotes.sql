-- Quotes of any product, by trading day. Undated base and peak prices of months stay in `quote`.
CREATE TABLE product_quote (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    date DATE,
    first TEXT NOT NULL CHECK (first ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'),
    last TEXT NOT NULL CHECK (last ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'),
    profile TEXT NOT NULL CHECK (profile IN ('base', 'peak', 'gas', 'co2')),
    price DOUBLE PRECISION NOT NULL CHECK (abs("price") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    UNIQUE (record_id, date, first, last, profile)
);
CALL protect('product_quote');

CREATE OR REPLACE VIEW quotes AS
SELECT v.name AS quotes, v.version, q.month, q.profile, q.price
FROM version v JOIN quote q USING (record_id)
UNION ALL
SELECT v.name, v.version, q.first, q.profile, q.price
FROM version v JOIN record r USING (record_id) JOIN product_quote q USING (record_id)
WHERE q.first = q.last AND q.date IS NOT DISTINCT FROM (r.facts ->> 'date')::date;
CALL describe_view('quotes', 'market prices of monthly futures, on each version''s latest trading day');

CREATE VIEW quote_history AS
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
CALL describe_view('quote_history', 'market prices of every product on every trading day', '{
    "date": "The trading day; null for undated quotes (date)",
    "product": "The delivery period, as 2027-03, 2027-Q2, 2027-SUM, 2027-WIN or 2028 (text)",
    "first": "The first month of delivery, as 2027-04 (text)",
    "last": "The last month of delivery, as 2027-06 (text)",
    "price": "The quote (EUR/MWh; for co2, EUR/t)"
}');
