DROP VIEW reviews, stress_tests, run_evaluations;
DROP TABLE review_outcome, review, stress;
