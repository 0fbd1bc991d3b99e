"""Records, their provenance, their names, and the log that seals them."""

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
)

from hedgetree.models.base import choice, key, metadata, owned, required

record = Table(
    "record",
    metadata,
    Column("record_id", BigInteger, Identity(), primary_key=True),
    required("action", Text),
    required("created_at", DateTime(timezone=True)),
    required("created_by", Text),
    required("database_role", Text),
    Column("note", Text),
    required("options", JSON),
    required("facts", JSON),
    required("software", JSON),
    required("recipe", Text),
    Index("record_by_recipe", "recipe"),
)

record_input = owned(
    "record_input",
    key("position"),
    required("role", Text),
    required("input_id", BigInteger, ForeignKey("record.record_id")),
    Index("record_input_by_input", "input_id"),
)

record_file = owned(
    "record_file",
    key("position"),
    required("name", Text),
    required("sha256", Text),
    required("bytes", BigInteger),
    Column("content", Text),
)

record_array = owned(
    "record_array",
    key("position"),
    required("name", Text),
    required("shape", ARRAY(BigInteger)),
    Column("reals", ARRAY(Double)),
    Column("integers", ARRAY(BigInteger)),
    CheckConstraint("(reals IS NULL) <> (integers IS NULL)"),
)

version = owned(
    "version",
    choice("kind", "series", "scenarios", "tree", "portfolio", "quotes", "model"),
    required("name", Text, CheckConstraint("name <> ''")),
    required("version", Integer, CheckConstraint("version >= 1")),
    required("digest", Text),
    UniqueConstraint("kind", "name", "version"),
)

version_tag = owned(
    "version_tag",
    required("version_id", BigInteger, ForeignKey("version.record_id")),
    required("label", Text, CheckConstraint("label !~ '^[0-9]*$'")),
    required("removed", Boolean),
    Index("version_tag_by_version", "version_id"),
)

version_pruning = owned(
    "version_pruning",
    required("version_id", BigInteger, ForeignKey("version.record_id"), unique=True),
    required("approved", Boolean),
)

audit_entry = Table(
    "audit_entry",
    metadata,
    key("seq", BigInteger),
    required("record_id", BigInteger, ForeignKey("record.record_id"), unique=True),
    required("at", DateTime(timezone=True)),
    required("actor", Text),
    required("action", Text),
    required("subject", Text),
    required("seals", Text),
    required("previous_hash", Text, unique=True),
    required("hash", Text),
)
