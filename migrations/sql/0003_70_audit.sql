-- A model's scenarios come before imported ones, a tail of a whole scenario before less, and fresh
-- scenarios before known ones. Then a tail of fewer than ten gives way to a larger one, and
-- otherwise the latest counts.
CREATE VIEW run_evaluations AS
SELECT DISTINCT ON (e.run) e.run, e.evaluation
FROM evaluation e JOIN record r USING (record_id)
CROSS JOIN LATERAL (SELECT e.scenario_count * (r.facts ->> 'tail')::numeric AS scenarios) tail
ORDER BY e.run, e.scope = 'whole plan' DESC, tail.scenarios >= 1 DESC,
         (r.facts ->> 'fresh')::boolean DESC, least(tail.scenarios, 10) DESC, e.evaluation DESC;
CALL describe_view('run_evaluations', 'the one evaluation that speaks for each evaluated run');

-- A stress test keeps its figures in evaluation_outcome, but is no evaluation of its run.
CREATE TABLE stress (
    record_id BIGINT NOT NULL,
    stress INTEGER NOT NULL,
    run INTEGER NOT NULL,
    scope TEXT NOT NULL,
    scenario_count INTEGER NOT NULL,
    seed BIGINT,
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    UNIQUE (stress),
    FOREIGN KEY(run) REFERENCES run_result (run)
);
CALL protect('stress');

CREATE VIEW stress_tests AS
SELECT s.stress, s.run, r.facts ->> 'shock' AS shock, r.facts ->> 'scenarios' AS source, s.scope,
       s.scenario_count, s.seed, (r.facts ->> 'tail')::double precision AS tail, o.strategy,
       o.expected_wealth, (effect ->> 'change')::double precision AS change,
       (effect ->> 'margin_call')::double precision AS margin_call,
       o.risk, o.shortfall, o.lowest_cash, o.largest_margin_call, r.note, r.created_by, r.created_at
FROM stress s
JOIN evaluation_outcome o USING (record_id)
JOIN record r USING (record_id)
CROSS JOIN LATERAL (SELECT r.facts -> 'effects' -> o.strategy AS effect) e;
CALL describe_view('stress_tests', 'each stress test''s plan and baselines under its shock', '{
    "stress": "Number of the stress test (count from 1)",
    "shock": "The shifts, or the scenarios that stood in for the run''s own (text)",
    "change": "Expected wealth under the shock, less that without it (EUR)",
    "margin_call": "Variation margin that the shock calls at once; negative is received (EUR)"}');

CREATE TABLE review (
    record_id BIGINT NOT NULL,
    review INTEGER NOT NULL,
    run INTEGER NOT NULL,
    until TIMESTAMP WITH TIME ZONE NOT NULL,
    complete BOOLEAN NOT NULL,
    PRIMARY KEY (record_id),
    FOREIGN KEY(record_id) REFERENCES record (record_id),
    UNIQUE (review),
    FOREIGN KEY(run) REFERENCES run_result (run)
);
CALL protect('review');

CREATE TABLE review_outcome (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    strategy TEXT NOT NULL CHECK (strategy IN ('plan', 'unhedged', 'volume')),
    expected_wealth DOUBLE PRECISION NOT NULL CHECK (abs("expected_wealth") < 'Infinity'),
    realised_wealth DOUBLE PRECISION NOT NULL CHECK (abs("realised_wealth") < 'Infinity'),
    futures DOUBLE PRECISION NOT NULL CHECK (abs("futures") < 'Infinity'),
    forwards DOUBLE PRECISION NOT NULL CHECK (abs("forwards") < 'Infinity'),
    percentile DOUBLE PRECISION NOT NULL CHECK (abs("percentile") < 'Infinity'),
    low DOUBLE PRECISION NOT NULL CHECK (abs("low") < 'Infinity'),
    high DOUBLE PRECISION NOT NULL CHECK (abs("high") < 'Infinity'),
    from_prices DOUBLE PRECISION NOT NULL CHECK (abs("from_prices") < 'Infinity'),
    from_volumes DOUBLE PRECISION NOT NULL CHECK (abs("from_volumes") < 'Infinity'),
    from_hedge DOUBLE PRECISION NOT NULL CHECK (abs("from_hedge") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CALL protect('review_outcome');

CREATE VIEW reviews AS
SELECT v.review, v.run, v.until, v.complete, o.strategy, o.expected_wealth, o.low, o.high,
       o.realised_wealth, o.percentile, o.futures, o.forwards,
       o.from_prices, o.from_volumes, o.from_hedge, r.note, r.created_by, r.created_at
FROM review v JOIN review_outcome o USING (record_id) JOIN record r USING (record_id);
CALL describe_view('reviews', 'what a run''s first trades and both baselines really came to', '{
    "review": "Number of the review (count from 1)",
    "until": "End of the time that was reviewed (time)",
    "complete": "Whether that is the end of the run''s horizon (true or false)",
    "expected_wealth": "Wealth expected by then, from what the run knew (EUR)",
    "low": "5 % of the scenarios had less wealth by then (EUR)",
    "high": "5 % of the scenarios had more wealth by then (EUR)",
    "realised_wealth": "Wealth by then, on the real prices and demand (EUR)",
    "percentile": "Share of the scenarios that had less than the realised wealth (0 to 100)",
    "futures": "What the futures gained from the run''s prices to the real ones, before fees (EUR)",
    "forwards": "What the book''s forwards gained from their deal prices to the real ones (EUR)",
    "from_prices": "Part of realised less expected wealth: real prices on the scenarios'' volumes (EUR)",
    "from_volumes": "Part of realised less expected wealth: real volumes at real prices (EUR)",
    "from_hedge": "Part of realised less expected wealth: the futures and forwards (EUR)"}');
