-- A reading may last a day, which has up to 25 hours.
ALTER TABLE series_reading DROP CONSTRAINT series_reading_seconds_check,
    ADD CONSTRAINT series_reading_seconds_check CHECK (seconds BETWEEN 1 AND 90000);
