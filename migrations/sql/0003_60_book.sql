-- Named books, deals of any product, and each book's policy. In the new columns of old tables NULL
-- means what earlier rows meant: the default book, one month, a future.

ALTER TABLE hedge ADD book TEXT CHECK (book NOT IN ('', 'default'));

ALTER TABLE hedge_trade
    ADD months INTEGER CHECK (months >= 1),
    ADD is_forward BOOLEAN,
    ADD deal TEXT,
    ADD traded_on DATE,
    ADD counterparty TEXT;

ALTER TABLE run_holding
    ADD cost DOUBLE PRECISION CHECK (abs("cost") < 'Infinity'),
    ADD forward_mw DOUBLE PRECISION CHECK (abs("forward_mw") < 'Infinity'),
    ADD forward_cost DOUBLE PRECISION CHECK (abs("forward_cost") < 'Infinity');

CREATE TABLE book_policy (
    record_id BIGINT NOT NULL,
    book TEXT NOT NULL CHECK (book <> ''),
    four_eyes BOOLEAN NOT NULL,
    current_runs BOOLEAN NOT NULL,
    max_mw DOUBLE PRECISION CHECK (abs("max_mw") < 'Infinity'),
    reason TEXT NOT NULL CHECK (btrim(reason) <> ''),
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CALL protect('book_policy');

CREATE FUNCTION month_after(month text, months integer) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT to_char(to_date(month, 'YYYY-MM') + make_interval(months => months), 'YYYY-MM')
$$;

-- ROWS keeps the planner from expecting a thousand.
CREATE FUNCTION months_from(month text, months integer) RETURNS SETOF text LANGUAGE plpgsql STABLE
ROWS 3 AS $$
BEGIN
    RETURN NEXT month;
    FOR later IN 1 .. coalesce(months, 1) - 1 LOOP
        RETURN NEXT public.month_after(month, later);
    END LOOP;
END $$;

-- The start of each hour in which a month's product delivers.
CREATE FUNCTION delivery_hours(month text, profile text, zone text DEFAULT 'Europe/Berlin')
RETURNS SETOF timestamptz LANGUAGE sql STABLE ROWS 720 AS $$
    SELECT hour
    FROM CAST(to_date(month, 'YYYY-MM') AS timestamp) AS first,
         generate_series(first AT TIME ZONE zone,
                         (first + interval '1 month') AT TIME ZONE zone - interval '1 hour',
                         interval '1 hour') AS hour
    WHERE profile <> 'peak' OR (extract(isodow FROM hour AT TIME ZONE zone) <= 5
                                AND extract(hour FROM hour AT TIME ZONE zone) BETWEEN 8 AND 19)
$$;

CREATE OR REPLACE VIEW hedge_events AS
SELECT e.hedge, a.seq, e.status, a.actor, a.at, e.traded_at, e.reason,
       m.month, t.profile, t.trade, t.price, coalesce(h.book, 'default') AS book, t.deal
FROM hedge_event e
JOIN audit_entry a USING (record_id)
LEFT JOIN hedge h ON h.hedge = e.hedge
LEFT JOIN hedge_trade t ON t.record_id = e.record_id
LEFT JOIN LATERAL months_from(t.month, t.months) AS m (month) ON true;

-- The default book at a time: each hedge's latest status, with the trades last approved or booked.
CREATE OR REPLACE FUNCTION hedges_as_of(moment timestamptz) RETURNS TABLE (
    hedge integer, run integer, month text, profile text, trade double precision,
    price double precision, status text, approved_by text, approved_at timestamptz, reason text,
    traded_at timestamptz, changed_by text, changed_at timestamptz, last_reason text
) LANGUAGE sql STABLE AS $$
    WITH event AS (
        SELECT e.hedge, e.record_id, e.status, e.reason, e.traded_at, a.seq, a.actor, a.at
        FROM public.hedge_event e JOIN public.audit_entry a USING (record_id)
        WHERE a.at <= moment
    )
    SELECT h.hedge, h.run, m.month, t.profile, t.trade, t.price, latest.status,
           opening.actor, opening.at, opening.reason,
           traded.traded_at, latest.actor, latest.at, latest.reason
    FROM public.hedge h
    JOIN event opening ON opening.record_id = h.record_id
    JOIN (SELECT DISTINCT ON (hedge) * FROM event ORDER BY hedge, seq DESC) latest
      ON latest.hedge = h.hedge
    JOIN (SELECT DISTINCT ON (hedge) * FROM event WHERE status <> 'withdrawn' ORDER BY hedge, seq DESC) traded
      ON traded.hedge = h.hedge
    LEFT JOIN public.hedge_trade t ON t.record_id = traded.record_id
    LEFT JOIN LATERAL public.months_from(t.month, t.months) AS m (month) ON true
    WHERE h.book IS NULL
$$;

-- What every book held at a time: the trades of the hedges that were not withdrawn.
CREATE FUNCTION deals_as_of(moment timestamptz) RETURNS TABLE (
    book text, hedge integer, run integer, status text, deal text, traded_on date, product text,
    first text, last text, months integer, profile text, trade double precision,
    price double precision, kind text, counterparty text
) LANGUAGE sql STABLE AS $$
    SELECT coalesce(h.book, 'default'), h.hedge, h.run, latest.status, t.deal,
           coalesce(t.traded_on, (latest.traded_at AT TIME ZONE 'UTC')::date),
           CASE WHEN coalesce(t.months, 1) = 1 THEN t.month
                WHEN t.months = 3 AND right(t.month, 2)::integer % 3 = 1
                    THEN left(t.month, 5) || 'Q' || (right(t.month, 2)::integer + 2) / 3
                WHEN t.months = 6 AND t.month LIKE '%-04' THEN left(t.month, 5) || 'SUM'
                WHEN t.months = 6 AND t.month LIKE '%-10' THEN left(t.month, 5) || 'WIN'
                WHEN t.months = 12 AND t.month LIKE '%-01' THEN left(t.month, 4)
                ELSE t.month || '..' || public.month_after(t.month, t.months - 1) END,
           t.month, public.month_after(t.month, coalesce(t.months, 1) - 1), coalesce(t.months, 1),
           t.profile, t.trade, t.price, CASE WHEN t.is_forward THEN 'forward' ELSE 'future' END,
           t.counterparty
    FROM (SELECT DISTINCT ON (hedge) e.* FROM public.hedge_event e JOIN public.audit_entry a USING (record_id)
          WHERE a.at <= moment ORDER BY hedge, a.seq DESC) latest
    JOIN public.hedge h USING (hedge)
    JOIN public.hedge_trade t ON t.record_id = latest.record_id
    WHERE latest.status <> 'withdrawn'
$$;

CREATE VIEW deals AS SELECT * FROM deals_as_of('infinity');

CREATE VIEW deal_months AS
SELECT book, hedge, run, status, deal, traded_on, product, m.month, profile, trade, price, kind,
       counterparty
FROM deals, months_from(first, months) AS m (month);

-- An event's trades take the place of those of the hedge's event before. The sums are decimal, so
-- that what was taken out again leaves no trace of rounding.
CREATE VIEW book_changes AS
WITH event AS (
    SELECT coalesce(h.book, 'default') AS book, e.hedge, e.record_id, e.status, a.seq,
           lead(a.seq) OVER (PARTITION BY e.hedge ORDER BY a.seq) AS replaced
    FROM hedge_event e JOIN audit_entry a USING (record_id) JOIN hedge h USING (hedge)
), summed AS (
    SELECT record_id, month, months, profile, sum(trade::numeric) AS mw
    FROM hedge_trade GROUP BY record_id, month, months, profile
)
SELECT e.book, c.seq, e.hedge, m.month, t.profile,
       sum(c.sign * t.mw)::double precision AS change,
       coalesce(sum(t.mw) FILTER (WHERE c.sign = 1), 0)::double precision AS hedge_position,
       (sum(sum(c.sign * t.mw)) OVER (PARTITION BY e.book, m.month, t.profile ORDER BY c.seq))
           ::double precision AS position
FROM event e
JOIN summed t USING (record_id)
CROSS JOIN LATERAL months_from(t.month, t.months) AS m (month)
CROSS JOIN LATERAL (VALUES (e.seq, 1), (e.replaced, -1)) AS c (seq, sign)
WHERE e.status <> 'withdrawn' AND c.seq IS NOT NULL
GROUP BY e.book, c.seq, e.hedge, m.month, t.profile;

CREATE VIEW book_policies AS
SELECT p.book, a.seq, p.four_eyes, p.current_runs, p.max_mw, p.reason, a.actor, a.at
FROM book_policy p JOIN audit_entry a USING (record_id);

-- The policy, written once. It follows from sealed rows alone, so no writer can leave a flag out.
CREATE VIEW hedge_breaches AS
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

CREATE FUNCTION check_policy_setter() RETURNS trigger LANGUAGE plpgsql SET search_path = public, pg_temp AS $$
DECLARE
    owner regrole := (SELECT relowner FROM pg_class WHERE oid = TG_RELID);
BEGIN
    IF NOT pg_has_role(session_user, owner, 'member') THEN
        RAISE EXCEPTION 'only the store''s owner, %, sets a book''s policy, and you are %', owner, session_user
            USING ERRCODE = 'HT002';
    END IF;
    RETURN NEW;
END $$;

-- This runs as a record is sealed: all its rows are there, none can follow, and the log is locked.
CREATE FUNCTION enforce_policy() RETURNS trigger LANGUAGE plpgsql
SET search_path = public, pg_temp SET jit = off AS $$
DECLARE
    opened hedge;
    event hedge_event;
    broken text;
BEGIN
    SELECT * INTO opened FROM hedge WHERE record_id = NEW.record_id;
    SELECT * INTO event FROM hedge_event WHERE record_id = NEW.record_id;
    IF opened.hedge IS NULL AND event.status IS DISTINCT FROM 'approved' THEN
        RETURN NULL;
    END IF;
    IF opened.hedge IS DISTINCT FROM event.hedge
       OR event.status <> (CASE WHEN opened.run IS NULL THEN 'booked' ELSE 'approved' END) THEN
        RAISE EXCEPTION 'a hedge starts with the approval of its run, or with a booking if it has none';
    END IF;
    IF event.status = 'approved'
       AND EXISTS (SELECT FROM book_policy WHERE book = coalesce(opened.book, 'default')) THEN
        SELECT string_agg(breach, '; ') INTO broken FROM (
            SELECT DISTINCT ON (rule) breach FROM hedge_breaches WHERE seq = NEW.seq
            ORDER BY rule, month NULLS FIRST, profile
        ) firsts;
        IF broken IS NOT NULL THEN
            RAISE EXCEPTION 'the book''s policy refuses the approval: %', broken USING ERRCODE = 'HT001';
        END IF;
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER owner_only BEFORE INSERT ON book_policy FOR EACH ROW EXECUTE FUNCTION check_policy_setter();
CREATE TRIGGER policy AFTER INSERT ON audit_entry FOR EACH ROW EXECUTE FUNCTION enforce_policy();

CALL describe_view('deals', 'the trades that every book holds; deals_as_of(time) gives them at any time', '{
    "book": "Name of the hedge book (text)",
    "status": "approved, or booked once it is traded (text)",
    "deal": "The trading system''s id of an imported deal; else NULL (text)",
    "traded_on": "Trade date, where one was given; else NULL (date)",
    "product": "Delivery period, such as 2027-03, 2027-Q2, 2027-SUM, 2027-WIN or 2028 (text)",
    "first": "First local delivery month (text, YYYY-MM)",
    "last": "Last local delivery month (text, YYYY-MM)",
    "months": "Length of the delivery period (months)",
    "trade": "Bought; negative is sold (MW)",
    "price": "Price of the deal (EUR/MWh)",
    "kind": "future or forward (text)",
    "counterparty": "The other side of the deal, where one was given; else NULL (text)"}');
CALL describe_view('deal_months', 'the trades that every book holds, by delivery month', '{
    "status": "approved, or booked once it is traded (text)",
    "product": "The deal''s whole delivery period, such as 2027-Q2 (text)",
    "trade": "Bought; negative is sold (MW)",
    "price": "Price of the deal (EUR/MWh)",
    "kind": "future or forward (text)"}');
CALL describe_view('hedges', 'the default book as it stands; hedges_as_of(time) gives it at any time');
CALL describe_view('hedge_events', 'every approval, booking and withdrawal, in every book');
CALL describe_view('book_changes', 'what each approval, booking and withdrawal did to a book''s positions', '{
    "change": "Change of the position; positive is bought (MW)",
    "hedge_position": "What this hedge holds afterwards (MW)",
    "position": "What the book holds afterwards (MW)"}');
CALL describe_view('book_policies', 'every policy that was set; a book''s latest one is in force', '{
    "four_eyes": "Whether the approver must not be the planner (boolean)",
    "current_runs": "Whether a run must have started from the book as it stands (boolean)",
    "max_mw": "Largest position, bought or sold, in a month''s base, peak or gas; NULL for none (MW)"}');
CALL describe_view('hedge_breaches', 'the bookings and withdrawals that broke the policy of their time', '{
    "status": "booked or withdrawn (text)",
    "rule": "four_eyes, current_runs or max_mw (text)",
    "breach": "What was broken, in words (text)"}');

-- Evaluations of earlier releases kept only what limit_mw left of the need.
CREATE VIEW evaluation_needs AS
SELECT e.evaluation, e.run, (r.facts ->> 'fresh')::boolean AS fresh, n.month, n.profile, n.position AS need
FROM evaluation e
JOIN record r USING (record_id)
CROSS JOIN LATERAL json_to_recordset(coalesce(r.facts -> 'need', r.facts -> 'volume_hedge'))
    AS n (month text, profile text, position double precision);
CALL describe_view('evaluation_needs', 'the volume that a run expects to need, by evaluation', '{
    "need": "The position that covers the expected purchase; peak comes on top of base (MW)"}');

CREATE OR REPLACE VIEW run_holdings AS
SELECT r.run, h.month, h.profile, h.mw AS position, h.cost,
       coalesce(h.forward_mw, 0) AS forwards, coalesce(h.forward_cost, 0) AS forward_cost
FROM run r JOIN run_holding h USING (record_id);
CALL describe_view('run_holdings', 'the positions that a run started from', '{
    "cost": "Sum of MW times deal price; NULL in runs from before it was kept (EUR/h)",
    "forwards": "The part of the position that is forwards (MW)",
    "forward_cost": "Sum of MW times deal price over the forwards (EUR/h)"}');
