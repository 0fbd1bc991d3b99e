"""What all tables share: every row belongs to one record, and is sealed with it."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    Table,
    Text,
)
from sqlalchemy.schema import SchemaItem

metadata = MetaData()


def owned(name: str, *items: SchemaItem) -> Table:
    """A table whose primary key starts with the record that owns the row."""
    owner = Column("record_id", BigInteger, ForeignKey("record.record_id"), primary_key=True)
    return Table(name, metadata, owner, *items)


def bulk(name: str, *items: SchemaItem) -> Table:
    """As `owned`, for many rows: a trigger checks the owner once per statement, not per row."""
    owner = Column("record_id", BigInteger, primary_key=True, autoincrement=False)
    return Table(name, metadata, owner, *items)


def key(name: str, kind: Any = Integer) -> Column[Any]:
    """A further key column. Keys are never text, so that rows are sealed in the same order
    under every collation."""
    return Column(name, kind, primary_key=True, autoincrement=False)


def required(name: str, kind: Any, *items: SchemaItem, unique: bool = False) -> Column[Any]:
    return Column(name, kind, *items, nullable=False, unique=unique)


def kept_from(source: str, kind: Any) -> tuple[SchemaItem, ...]:
    """The columns of a table that names the rows, from `first` to `last`, which a record shares
    with an earlier one."""
    return (
        key("position"),
        required("source_id", BigInteger, ForeignKey(f"{source}.record_id")),
        required("first", kind),
        required("last", kind),
        CheckConstraint("source_id < record_id"),
    )


def number(name: str, nullable: bool = False) -> Column[float]:
    """A finite number. PostgreSQL ranks NaN above infinity, so the check refuses both."""
    return Column(name, Double, CheckConstraint(f"abs(\"{name}\") < 'Infinity'"), nullable=nullable)


def probability() -> Column[float]:
    return required(
        "probability", Double, CheckConstraint("probability > 0 AND probability < 1.001")
    )


def choice(name: str, *words: str) -> Column[str]:
    listed = ", ".join(f"'{word}'" for word in words)
    return required(name, Text, CheckConstraint(f"{name} IN ({listed})"))


def product() -> tuple[Column[str], Column[str]]:
    month = required("month", Text, CheckConstraint("month ~ '^[0-9]{4}-(0[1-9]|1[0-2])$'"))
    return month, choice("profile", "base", "peak", "gas", "co2")
