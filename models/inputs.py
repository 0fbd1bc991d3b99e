"""Series, portfolios, quotes and users' own models."""

from sqlalchemy import (
    JSON,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Integer,
    Text,
    UniqueConstraint,
)

from hedgetree.models.base import bulk, kept_from, key, number, owned, product, required

series = owned("series", required("unit", Text), required("timezone", Text))

series_reading = bulk(
    "series_reading",
    key("time", DateTime(timezone=True)),
    required("seconds", Integer, CheckConstraint("seconds BETWEEN 1 AND 90000")),
    number("value"),
)

series_kept = owned("series_kept", *kept_from("series", DateTime(timezone=True)))

portfolio = owned("portfolio", required("content", JSON))

quote = owned(
    "quote",
    key("position"),
    *product(),
    number("price"),
    UniqueConstraint("record_id", "month", "profile"),
)

product_quote = bulk(
    "product_quote",
    key("position"),
    Column("date", Date),
    *(
        required(end, Text, CheckConstraint(f"{end} ~ '^[0-9]{{4}}-(0[1-9]|1[0-2])$'"))
        for end in ("first", "last")
    ),
    product()[1],
    number("price"),
    UniqueConstraint("record_id", "date", "first", "last", "profile"),
)

balance_quote = bulk(
    "balance_quote",
    key("position"),
    required("date", Date),
    *product(),
    number("price"),
    UniqueConstraint("record_id", "date", "month", "profile"),
)

model = owned("model", required("description", JSON))
