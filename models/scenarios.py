"""Scenario sets. Trees share their `horizon` tables."""

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Column,
    DateTime,
    Double,
    ForeignKeyConstraint,
    Integer,
    Text,
    UniqueConstraint,
)

from hedgetree.models.base import bulk, key, owned, probability, required

horizon = owned("horizon", required("timezone", Text), required("components", ARRAY(Text)))

horizon_step = bulk("horizon_step", key("step"), Column("time", DateTime(timezone=True)))

scenario = owned(
    "scenario",
    key("scenario"),
    required("label", Text),
    probability(),
    UniqueConstraint("record_id", "label"),
)

scenario_path = owned(
    "scenario_path",
    key("scenario"),
    key("component"),
    required("path", ARRAY(Double)),
    ForeignKeyConstraint(["record_id", "scenario"], ["scenario.record_id", "scenario.scenario"]),
)

scenario_image = bulk("scenario_image", key("source"), required("image", Integer))

scenario_repeat = bulk("scenario_repeat", key("component"), required("repeats", ARRAY(BigInteger)))

scenario_factor = bulk("scenario_factor", key("scenario"), required("factors", ARRAY(Double)))
