"""The hedge books. A hedge's state is its latest event, and a book's policy its latest one."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    ForeignKey,
    Index,
    Integer,
    Text,
)

from hedgetree.models.base import choice, kept_from, key, number, owned, product, required

hedge = owned(
    "hedge",
    required("hedge", Integer, unique=True),
    Column("run", Integer, ForeignKey("run_result.run")),
    Column("book", Text, CheckConstraint("book NOT IN ('', 'default')")),
)

hedge_event = owned(
    "hedge_event",
    required("hedge", Integer, ForeignKey("hedge.hedge")),
    choice("status", "approved", "booked", "withdrawn"),
    required("reason", Text, CheckConstraint("btrim(reason) <> ''")),
    Column("traded_at", DateTime(timezone=True)),
    Index("hedge_event_by_hedge", "hedge"),
)

hedge_trade = owned(
    "hedge_trade",
    key("position"),
    *product(),
    number("trade"),
    number("price"),
    Column("months", Integer, CheckConstraint("months >= 1")),
    Column("is_forward", Boolean),
    Column("deal", Text),
    Column("traded_on", Date),
    Column("counterparty", Text),
)

hedge_kept = owned("hedge_kept", *kept_from("hedge_event", Integer))

book_policy = owned(
    "book_policy",
    required("book", Text, CheckConstraint("book <> ''")),
    required("four_eyes", Boolean),
    required("current_runs", Boolean),
    number("max_mw", nullable=True),
    required("reason", Text, CheckConstraint("btrim(reason) <> ''")),
)

valuation = owned(
    "valuation",
    required("valuation", Integer, unique=True),
    required("book", Text),
    required("entry", BigInteger),
    required("date", Date),
    required("timezone", Text),
    *map(number, ("total", "realised", "unrealised")),
)

valuation_product = owned(
    "valuation_product",
    key("position"),
    *product(),
    number("mw"),
    *(number(price, nullable=True) for price in ("average_price", "real_price", "price")),
    *map(number, ("realised", "unrealised")),
)
