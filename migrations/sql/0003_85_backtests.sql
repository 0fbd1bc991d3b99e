-- Each origin is a record of its own, and an input of every backtest that has it.
CREATE TABLE origin_outcome (
    record_id BIGINT NOT NULL,
    position INTEGER NOT NULL,
    strategy TEXT NOT NULL CHECK (strategy IN ('plan', 'unhedged', 'volume')),
    expected_wealth DOUBLE PRECISION NOT NULL CHECK (abs("expected_wealth") < 'Infinity'),
    expected_shortfall DOUBLE PRECISION NOT NULL CHECK (abs("expected_shortfall") < 'Infinity'),
    low DOUBLE PRECISION NOT NULL CHECK (abs("low") < 'Infinity'),
    high DOUBLE PRECISION NOT NULL CHECK (abs("high") < 'Infinity'),
    realised_wealth DOUBLE PRECISION NOT NULL CHECK (abs("realised_wealth") < 'Infinity'),
    rank DOUBLE PRECISION NOT NULL CHECK (abs("rank") < 'Infinity'),
    lowest_cash DOUBLE PRECISION NOT NULL CHECK (abs("lowest_cash") < 'Infinity'),
    largest_margin_call DOUBLE PRECISION NOT NULL CHECK (abs("largest_margin_call") < 'Infinity'),
    PRIMARY KEY (record_id, position),
    FOREIGN KEY(record_id) REFERENCES record (record_id)
);
CALL protect('origin_outcome');

-- A backtest from before this revision has no such records: its years are among its own facts.
CREATE VIEW backtest_facts AS
SELECT b.backtest, (r.facts ->> 'origin')::date AS origin, (r.facts ->> 'months')::integer AS months,
       r.record_id, r.facts
FROM backtest b
JOIN record_input i ON i.record_id = b.record_id AND i.role = 'origin'
JOIN record r ON r.record_id = i.input_id
UNION ALL
SELECT b.backtest, make_date((each ->> 'year')::integer, 1, 1), 12, r.record_id, each
FROM backtest b JOIN record r USING (record_id), json_array_elements(r.facts -> 'years') each;
CALL describe_view('backtest_facts', 'all that is kept of each origin of a backtest, but for its wealth', '{
    "origin": "The day on which the plan was made and began (date)",
    "months": "How many months it planned (count)",
    "record_id": "The record that holds the origin (number)",
    "facts": "Its prices, coverage, orders, quotes and notices (JSON)"
}');

CREATE VIEW backtest_origins AS
SELECT f.backtest, f.origin, f.months, o.strategy, o.expected_wealth, o.expected_shortfall, o.low, o.high,
       o.realised_wealth, o.realised_wealth - o.expected_wealth AS surprise, o.rank,
       coalesce(o.realised_wealth < o.low - 0.01, o.rank < 0.05) AS below_5,
       coalesce(o.realised_wealth BETWEEN o.low - 0.01 AND o.high + 0.01, o.rank BETWEEN 0.05 AND 0.95) AS inside_90,
       o.expected_wealth - o.realised_wealth > o.expected_shortfall + 0.01 AS beyond_shortfall,
       o.lowest_cash, o.largest_margin_call,
       (f.facts ->> 'expected_price')::double precision AS expected_price,
       (f.facts ->> 'realised_price')::double precision AS realised_price,
       (f.facts ->> 'quote_date')::date AS quote_date
FROM backtest_facts f CROSS JOIN LATERAL (
    SELECT strategy, expected_wealth, expected_shortfall, low, high, realised_wealth, rank, lowest_cash,
           largest_margin_call
    FROM origin_outcome WHERE record_id = f.record_id
    UNION ALL
    SELECT strategy, expected_wealth, expected_shortfall, NULL, NULL, realised_wealth, rank, lowest_cash,
           largest_margin_call
    FROM backtest_outcome WHERE record_id = f.record_id AND year = extract(year FROM f.origin)
) o;
CALL describe_view('backtest_origins', 'what each plan of a backtest and its baselines stated, and what came', '{
    "expected_wealth": "Final wealth as expected at the origin (EUR)",
    "low": "The stated 5 % quantile of final wealth; null in backtests from before it was kept (EUR)",
    "high": "The stated 95 % quantile of final wealth; null in backtests from before it was kept (EUR)",
    "surprise": "Realised less expected final wealth (EUR)",
    "below_5": "Whether wealth ended below the stated 5 % quantile (true or false)",
    "inside_90": "Whether wealth ended from the stated 5 % to the 95 % quantile (true or false)",
    "beyond_shortfall": "Whether wealth fell short by more than the stated shortfall (true or false)",
    "lowest_cash": "Lowest wealth during the planned months (EUR)",
    "largest_margin_call": "Largest payment on futures at one mark (EUR)",
    "expected_price": "Mean spot price of the planned months, as expected at the origin (EUR/MWh)",
    "realised_price": "Mean spot price of the planned months, as it came (EUR/MWh)",
    "quote_date": "The trading day whose quotes the plan met; null without dated quotes (date)"
}');

CREATE VIEW backtest_summaries AS
SELECT b.backtest, v.name AS portfolio, v.version AS portfolio_version, s.*
FROM backtest b JOIN version v ON v.record_id = b.portfolio_id CROSS JOIN LATERAL (
    SELECT strategy, count(*)::integer AS origins, sqrt(avg(surprise * surprise ORDER BY origin)) AS rms_surprise,
           avg(surprise ORDER BY origin) AS mean_surprise, min(surprise) AS worst_surprise,
           avg(below_5::integer::double precision) AS below_5,
           avg(inside_90::integer::double precision) AS inside_90,
           avg(beyond_shortfall::integer::double precision) AS beyond_shortfall
    FROM backtest_origins o WHERE o.backtest = b.backtest GROUP BY strategy
) s;
CALL describe_view('backtest_summaries', 'how each strategy did over all origins of a backtest', '{
    "origins": "How many plans were made (count)",
    "rms_surprise": "Root mean square of realised less expected final wealth (EUR)",
    "mean_surprise": "Mean of realised less expected final wealth (EUR)",
    "worst_surprise": "Lowest realised less expected final wealth (EUR)",
    "below_5": "Origins that ended below their stated 5 % quantile (share)",
    "inside_90": "Origins that ended from their stated 5 % to their 95 % quantile (share)",
    "beyond_shortfall": "Origins that fell short by more than their stated shortfall (share)"
}');

CREATE VIEW backtest_coverage AS
SELECT f.backtest, f.origin, c.*
FROM backtest_facts f, json_to_recordset(f.facts -> 'coverage') AS c (
    component text, band double precision, months integer, inside integer, below integer, above integer);
CALL describe_view('backtest_coverage', 'how many real months lay inside the bands drawn at each origin', '{
    "component": "spot, load, heat, gas, co2, or the name of a share (text)",
    "months": "Whole months that were compared (count)",
    "band": "The central part of the scenarios: 0.5 or 0.9 (share)",
    "inside": "Months whose real mean lay inside the band (count)",
    "below": "Months whose real mean lay below the band (count)",
    "above": "Months whose real mean lay above the band (count)"
}');

CREATE VIEW backtest_orders AS
SELECT f.backtest, f.origin, o.*
FROM backtest_facts f, json_to_recordset(f.facts -> 'orders') AS o (
    product text, first text, last text, profile text, trade double precision, price double precision);
CALL describe_view('backtest_orders', 'the first orders of each plan of a backtest', '{
    "trade": "Bought, or sold if negative (MW; for co2, t)",
    "price": "The price at the origin (EUR/MWh; for co2, EUR/t)"
}');
CALL describe_view('backtests', 'plans and their baselines on real years; backtest_origins has every origin');
