-- Balance-of-month quotes, appended quotes, recorded valuations, and volumes in the book's views.

CREATE TABLE balance_quote (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    date DATE NOT NULL,
    month TEXT NOT NULL CHECK (month ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'),
    profile TEXT NOT NULL CHECK (profile IN ('base', 'peak', 'gas', 'co2')),
    price DOUBLE PRECISION NOT NULL CHECK (abs("price") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    UNIQUE (record_id, date, month, profile)
);

CREATE TABLE valuation (
    record_id BIGINT NOT NULL,
    valuation INTEGER NOT NULL,
    book TEXT NOT NULL,
    entry BIGINT NOT NULL,
    date DATE NOT NULL,
    timezone TEXT NOT NULL,
    total DOUBLE PRECISION NOT NULL CHECK (abs("total") < 'Infinity'),
    realised DOUBLE PRECISION NOT NULL CHECK (abs("realised") < 'Infinity'),
    unrealised DOUBLE PRECISION NOT NULL CHECK (abs("unrealised") < 'Infinity'),
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    UNIQUE (valuation)
);

CREATE TABLE valuation_product (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    month TEXT NOT NULL CHECK (month ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'),
    profile TEXT NOT NULL CHECK (profile IN ('base', 'peak', 'gas', 'co2')),
    mw DOUBLE PRECISION NOT NULL CHECK (abs("mw") < 'Infinity'),
    average_price DOUBLE PRECISION CHECK (abs("average_price") < 'Infinity'),
    real_price DOUBLE PRECISION CHECK (abs("real_price") < 'Infinity'),
    price DOUBLE PRECISION CHECK (abs("price") < 'Infinity'),
    realised DOUBLE PRECISION NOT NULL CHECK (abs("realised") < 'Infinity'),
    unrealised DOUBLE PRECISION NOT NULL CHECK (abs("unrealised") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);

CALL protect('balance_quote');
CALL protect('valuation');
CALL protect('valuation_product');
CREATE VIEW sealed.balance_quote AS SELECT * FROM public.balance_quote;
CREATE VIEW sealed.valuation AS SELECT * FROM public.valuation;
CREATE VIEW sealed.valuation_product AS SELECT * FROM public.valuation_product;

-- An appended version has rows only for what it adds; of two prices, that of the later part holds.
CREATE VIEW quote_parts AS
SELECT own.name AS quotes, own.version, (r.facts ->> 'date')::date AS date, part.version AS part
FROM version own JOIN record r USING (record_id)
CROSS JOIN generate_series(coalesce((r.facts ->> 'rows_from')::integer, own.version), own.version)
    AS part (version)
WHERE own.kind = 'quotes';
CALL describe_view('quote_parts', 'the imports whose prices each version of quotes holds', '{
    "date": "The version''s latest trading day; null for undated quotes (date)",
    "part": "The version itself, or an earlier one that it was appended to (number)"}');

CREATE OR REPLACE VIEW quotes AS
SELECT v.name AS quotes, v.version, q.month, q.profile, q.price
FROM version v JOIN quote q USING (record_id)
UNION ALL (
    SELECT DISTINCT ON (p.quotes, p.version, q.first, q.profile)
           p.quotes, p.version, q.first, q.profile, q.price
    FROM quote_parts p
    JOIN version v ON (v.kind, v.name, v.version) = ('quotes', p.quotes, p.part)
    JOIN record r USING (record_id)
    JOIN product_quote q USING (record_id)
    WHERE q.first = q.last AND q.date IS NOT DISTINCT FROM p.date
      AND (r.facts ->> 'date')::date IS NOT DISTINCT FROM p.date
    ORDER BY p.quotes, p.version, q.first, q.profile, p.part DESC
);

CREATE OR REPLACE VIEW quote_history AS
SELECT q.quotes, q.version, q.date,
       CASE WHEN q.first = q.last THEN q.first
            ELSE coalesce(left(q.first, 4) || CASE right(q.first, 2) || '-' || right(q.last, 2) || '+'
                                                   || left(q.last, 4)::integer - left(q.first, 4)::integer
                WHEN '01-03+0' THEN '-Q1' WHEN '04-06+0' THEN '-Q2' WHEN '07-09+0' THEN '-Q3'
                WHEN '10-12+0' THEN '-Q4' WHEN '04-09+0' THEN '-SUM' WHEN '10-03+1' THEN '-WIN'
                WHEN '01-12+0' THEN '' END, q.first || '..' || q.last) END AS product,
       q.first, q.last, q.profile, q.price
FROM (
    (SELECT DISTINCT ON (p.quotes, p.version, q.date, q.first, q.last, q.profile)
            p.quotes, p.version, q.date, q.first, q.last, q.profile, q.price
     FROM quote_parts p
     JOIN version v ON (v.kind, v.name, v.version) = ('quotes', p.quotes, p.part)
     JOIN product_quote q USING (record_id)
     ORDER BY p.quotes, p.version, q.date, q.first, q.last, q.profile, p.part DESC)
    UNION ALL
    SELECT v.name, v.version, NULL, month, month, profile, price FROM version v JOIN quote USING (record_id)
) q;

CREATE VIEW balance_quotes AS
SELECT DISTINCT ON (p.quotes, p.version, q.date, q.month, q.profile)
       p.quotes, p.version, q.date, q.month, q.profile, q.price
FROM quote_parts p
JOIN version v ON (v.kind, v.name, v.version) = ('quotes', p.quotes, p.part)
JOIN balance_quote q USING (record_id)
ORDER BY p.quotes, p.version, q.date, q.month, q.profile, p.part DESC;
CALL describe_view('balance_quotes', 'balance-of-month quotes on every trading day', '{
    "date": "The trading day (date)",
    "price": "The price of what is left of the month (EUR/MWh)"}');

-- What MW, or t/h of CO2, come to over a run of months in German time. Any 28 days have 20 weekdays.
CREATE FUNCTION volume_of(first text, months integer, profile text, rate double precision)
RETURNS TABLE (starts_on date, mwh double precision, contract text, tonnes double precision)
LANGUAGE sql STABLE ROWS 1 AS $$
    SELECT starts_on, CASE WHEN profile <> 'co2' THEN rate * hours END,
           CASE WHEN profile = 'co2' AND extract(year FROM starts_on) = extract(year FROM ends_on - 1)
                THEN left(first, 4) || '-12' END,
           CASE WHEN profile = 'co2' THEN round((rate * hours)::numeric, 6)::double precision END
    FROM to_date(first, 'YYYY-MM') AS starts_on,
         CAST(starts_on + make_interval(months => months) AS date) AS ends_on,
         CAST(CASE WHEN profile = 'peak'
                   THEN 12 * ((ends_on - starts_on) / 28 * 20 + (
                       SELECT count(*) FROM generate_series(1, (ends_on - starts_on) % 28) AS back
                       WHERE extract(isodow FROM ends_on - back) <= 5))
                   ELSE extract(epoch FROM ends_on::timestamp AT TIME ZONE 'Europe/Berlin'
                                           - starts_on::timestamp AT TIME ZONE 'Europe/Berlin') / 3600
              END AS double precision) AS hours
$$;

CREATE OR REPLACE VIEW deals AS
SELECT d.*, v.* FROM deals_as_of('infinity') d LEFT JOIN volume_of(first, months, profile, trade) v ON true;

CREATE OR REPLACE VIEW deal_months AS
SELECT book, hedge, run, status, deal, traded_on, product, m.month, profile, trade, price, kind,
       counterparty, v.*
FROM deals_as_of('infinity') CROSS JOIN months_from(first, months) AS m (month)
LEFT JOIN volume_of(m.month, 1, profile, trade) v ON true;

CREATE OR REPLACE VIEW hedges AS
SELECT h.*, v.* FROM hedges_as_of('infinity') h LEFT JOIN volume_of(month, 1, profile, trade) v ON true;

CREATE OR REPLACE VIEW hedge_events AS
SELECT e.hedge, a.seq, e.status, a.actor, a.at, e.traded_at, e.reason,
       m.month, t.profile, t.trade, t.price, coalesce(h.book, 'default') AS book, t.deal, v.*
FROM hedge_event e
JOIN audit_entry a USING (record_id)
LEFT JOIN hedge h ON h.hedge = e.hedge
LEFT JOIN hedge_trade t ON t.record_id = e.record_id
LEFT JOIN LATERAL months_from(t.month, t.months) AS m (month) ON true
LEFT JOIN volume_of(m.month, 1, t.profile, t.trade) v ON true;

CREATE OR REPLACE VIEW run_holdings AS
SELECT r.run, h.month, h.profile, h.mw AS position, h.cost,
       coalesce(h.forward_mw, 0) AS forwards, coalesce(h.forward_cost, 0) AS forward_cost, v.*
FROM run r JOIN run_holding h USING (record_id) LEFT JOIN volume_of(h.month, 1, h.profile, h.mw) v ON true;

CREATE OR REPLACE VIEW run_trades AS
SELECT x.run, p.month, p.profile, p.trade, p.held AS position, p.price, v.*
FROM run_result x JOIN run_product p USING (record_id) LEFT JOIN volume_of(p.month, 1, p.profile, p.trade) v ON true;

CREATE OR REPLACE VIEW evaluation_needs AS
SELECT e.evaluation, e.run, (r.facts ->> 'fresh')::boolean AS fresh, n.month, n.profile, n.position AS need,
       v.*
FROM evaluation e
JOIN record r USING (record_id)
CROSS JOIN LATERAL json_to_recordset(coalesce(r.facts -> 'need', r.facts -> 'volume_hedge'))
    AS n (month text, profile text, position double precision)
LEFT JOIN volume_of(n.month, 1, n.profile, n.position) v ON true;

CREATE VIEW run_openings AS
SELECT r.run, (facts #>> '{opening,owed}')::double precision AS owed,
       (p.content ->> 'cash_date')::date AS cash_date,
       (facts #>> '{opening,gained}')::double precision AS gained_since_cash_date
FROM run r JOIN record USING (record_id) JOIN portfolio p ON p.record_id = r.portfolio_id
WHERE facts -> 'opening' IS NOT NULL;
CALL describe_view('run_openings', 'the cash that runs from a book started with', '{
    "owed": "Fees and initial margin that were not paid yet, and that the run took off initial_cash (EUR)",
    "cash_date": "The day of the portfolio''s initial_cash; else NULL (date)",
    "gained_since_cash_date": "What the booked futures gained from then to the start, which the run''s wealth lacks; NULL if unknown (EUR)"}');

CREATE VIEW run_allowances AS
SELECT r.run, a.contract, a.tonnes, a.emitted, a.is_estimated AS estimated
FROM run r JOIN record USING (record_id)
CROSS JOIN LATERAL json_to_recordset(facts #> '{opening,allowances}')
    AS a (contract text, tonnes double precision, emitted double precision, is_estimated boolean);
CALL describe_view('run_allowances', 'the allowance contracts that a run started from', '{
    "contract": "The December contract, such as 2027-12 (text)",
    "tonnes": "What the book held of it, approved trades included (t)",
    "emitted": "What its year had emitted before the start; the rest covers the months to come (t)",
    "estimated": "Whether emitted is an estimate, because the portfolio has no emitted_t (true or false)"}');

-- The policy as before, but for allowances under `current_runs`.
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
-- Allowances count as tonnes of a contract: of its whole year, unless the run took only its own months.
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'current_runs', x.month, x.profile,
       format('run %s started from %s %s of %s %s, but the book holds %s', e.run,
              trim_scale(round(x.assumed::numeric, 2)), CASE x.profile WHEN 'co2' THEN 't' ELSE 'MW' END,
              x.month, x.profile, trim_scale(round(x.held::numeric, 2)))
FROM ruled e
JOIN run r USING (run)
JOIN record portfolio ON portfolio.record_id = r.portfolio_id
JOIN horizon_step root ON (root.record_id, root.step) = (coalesce(r.tree_id, r.scenarios_id), 0)
CROSS JOIN LATERAL (
    SELECT to_char(root.time AT TIME ZONE (portfolio.facts ->> 'timezone'), 'YYYY-MM') AS month,
           EXISTS (SELECT FROM run_openings WHERE run = e.run) AS by_contract
) start
CROSS JOIN LATERAL (
    SELECT month, profile, coalesce(sum(size) FILTER (WHERE is_held), 0) AS held,
           coalesce(sum(size) FILTER (WHERE NOT is_held), 0) AS assumed
    FROM (
        SELECT coalesce(v.contract, month) AS month, profile, coalesce(v.tonnes, mw) AS size, is_held FROM (
            SELECT month, profile, change AS mw, true AS is_held FROM change WHERE book = e.book AND seq < e.seq
            UNION ALL SELECT month, profile, mw, false FROM run_holding WHERE record_id = r.record_id
        ) months LEFT JOIN volume_of(month, 1, profile, mw) v ON true
        WHERE CASE WHEN profile = 'co2' AND start.by_contract THEN is_held AND v.contract >= start.month
                   ELSE month >= start.month END
        UNION ALL SELECT contract, 'co2', tonnes, false FROM run_allowances WHERE run = e.run
    ) both_sides GROUP BY month, profile
) x
WHERE e.current_runs AND e.status = 'approved'
  AND abs(x.held - x.assumed) > CASE x.profile WHEN 'co2' THEN 0.5 ELSE 1e-6 END
UNION ALL
-- A step back towards the limit is no breach.
SELECT e.book, e.seq, e.hedge, e.status, e.actor, e.at, 'max_mw', c.month, c.profile,
       format('it takes %s %s to %s MW, and the limit is %s MW', c.month, c.profile,
              trim_scale(round(c.position::numeric, 2)), e.max_mw)
FROM ruled e JOIN change c USING (seq)
WHERE c.profile <> 'co2' AND abs(c.position) > e.max_mw + 1e-6 AND c.position * c.change > 0;

CREATE VIEW valuations AS
SELECT v.valuation, v.book, v.date, v.total, v.realised, v.unrealised, used.*, v.entry, v.timezone,
       r.note, a.seq, a.actor, a.at
FROM valuation v JOIN record r USING (record_id) JOIN audit_entry a USING (record_id)
CROSS JOIN LATERAL (
    SELECT min(ref) FILTER (WHERE role = 'quotes') AS quotes, min(ref) FILTER (WHERE role = 'spot') AS spot,
           min(ref) FILTER (WHERE role = 'gas') AS gas, min(ref) FILTER (WHERE role = 'co2') AS co2
    FROM record_input i JOIN version s ON s.record_id = i.input_id, concat(s.name, '@', s.version) AS ref
    WHERE i.record_id = v.record_id
) used;
CALL describe_view('valuations', 'the valuations that were recorded', '{
    "valuation": "Number of the valuation (number)",
    "date": "The valuation date; hours before its local midnight are realised (date)",
    "total": "The value of the booked deals (EUR)",
    "realised": "The value of delivered hours and of expired allowance contracts (EUR)",
    "unrealised": "The value of what is still to come (EUR)",
    "quotes": "The quotes, as NAME@VERSION; else NULL (text)",
    "spot": "The real power prices, as NAME@VERSION; else NULL (text)",
    "gas": "The real gas prices, as NAME@VERSION; else NULL (text)",
    "co2": "The real CO2 prices, as NAME@VERSION; else NULL (text)",
    "entry": "The book was valued as it stood after this entry of the log (number)",
    "timezone": "The market''s zone (text)"}');

CREATE VIEW valuation_months AS
SELECT v.valuation, v.book, v.date, p.month, p.profile, p.mw AS position, p.average_price, p.real_price,
       p.price, p.realised, p.unrealised, m.*
FROM valuation v JOIN valuation_product p USING (record_id)
LEFT JOIN volume_of(p.month, 1, p.profile, p.mw) m ON true;
CALL describe_view('valuation_months', 'each recorded valuation by delivery month', '{
    "date": "The valuation date (date)",
    "position": "What the booked deals add up to; negative is sold (MW)",
    "average_price": "The price at which the month breaks even (EUR/MWh)",
    "real_price": "The mean price of the delivered hours (EUR/MWh)",
    "price": "The price of the hours to come (EUR/MWh)"}');

DO $$
DECLARE
    target regclass;
BEGIN
    FOREACH target IN ARRAY
        '{deals, deal_months, hedges, hedge_events, run_holdings, run_trades, evaluation_needs,
          valuation_months}'::regclass[]
    LOOP
        CALL describe_view(target, substr(obj_description(target, 'pg_class'), length('hedgetree: ') + 1), '{
            "starts_on": "First day of delivery; date_trunc(''quarter'', starts_on)::date gives its quarter (date)",
            "mwh": "The MW over all their delivery hours, in German time; NULL for co2. The mean price of deals is sum(mwh * price) / sum(mwh) (MWh)",
            "contract": "For co2, the December contract that the allowances are of, such as 2027-12; else NULL (text)",
            "tonnes": "For co2, the tonnes of this row; only their sum by contract means anything; else NULL (t)"}');
    END LOOP;
END $$;
