DROP TRIGGER policy ON audit_entry;
DROP VIEW hedge_breaches, book_policies, book_changes, deal_months, deals, evaluation_needs;
DROP VIEW hedge_events, run_holdings;
DROP TABLE book_policy;

CREATE VIEW hedge_events AS
SELECT e.hedge, a.seq, e.status, a.actor, a.at, e.traded_at, e.reason,
       t.month, t.profile, t.trade, t.price
FROM hedge_event e JOIN audit_entry a USING (record_id) LEFT JOIN hedge_trade t USING (record_id);

CREATE VIEW run_holdings AS
SELECT r.run, h.month, h.profile, h.mw AS position FROM run r JOIN run_holding h USING (record_id);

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
    SELECT h.hedge, h.run, t.month, t.profile, t.trade, t.price, latest.status,
           opening.actor, opening.at, opening.reason,
           traded.traded_at, latest.actor, latest.at, latest.reason
    FROM public.hedge h
    JOIN event opening ON opening.record_id = h.record_id
    JOIN (SELECT DISTINCT ON (hedge) * FROM event ORDER BY hedge, seq DESC) latest
      ON latest.hedge = h.hedge
    JOIN (SELECT DISTINCT ON (hedge) * FROM event WHERE status <> 'withdrawn' ORDER BY hedge, seq DESC) traded
      ON traded.hedge = h.hedge
    LEFT JOIN public.hedge_trade t ON t.record_id = traded.record_id
$$;

CALL describe_view('hedges', 'the hedge book as it stands; hedges_as_of(time) gives it at any time');
CALL describe_view('hedge_events', 'every approval, booking and withdrawal');
CALL describe_view('run_holdings', 'the positions that a run started from');
SELECT grant_roles();

DROP FUNCTION enforce_policy, check_policy_setter, deals_as_of, delivery_hours, months_from, month_after;
ALTER TABLE run_holding DROP cost, DROP forward_mw, DROP forward_cost;
ALTER TABLE hedge_trade DROP months, DROP is_forward, DROP deal, DROP traded_on, DROP counterparty;
ALTER TABLE hedge DROP book;
