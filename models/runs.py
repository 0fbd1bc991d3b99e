"""Runs, their events and their decisions. A result is a record of its own."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Column,
    DateTime,
    ForeignKey,
    Index,
    Integer,
    Text,
    text,
)

from hedgetree.models.base import bulk, choice, key, number, owned, product, required


def _version(name: str) -> Column[Any]:
    return Column(name, BigInteger, ForeignKey("version.record_id"))


run = owned(
    "run",
    required("run", Integer, unique=True),
    choice("kind", "tree", "rule", "model", "lattice"),
    _version("tree_id"),
    _version("scenarios_id"),
    _version("portfolio_id"),
    _version("model_id"),
    required("risk_measure", Text),
    number("tail"),
    number("weight"),
    number("risk_limit", nullable=True),
    CheckConstraint("(tree_id IS NULL) <> (scenarios_id IS NULL)"),
    CheckConstraint("(portfolio_id IS NULL) <> (model_id IS NULL)"),
)

run_holding = owned(
    "run_holding",
    key("position"),
    *product(),
    number("mw"),
    *(number(name, nullable=True) for name in ("cost", "forward_mw", "forward_cost")),
)

run_event = owned(
    "run_event",
    required("run", Integer, ForeignKey("run.run")),
    choice("status", "started", "optimal", "feasible", "failed", "interrupted", "pruned"),
    Column("message", Text),
    Index("run_event_once", "run", "status", unique=True),
    Index(
        "run_event_one_outcome",
        "run",
        unique=True,
        postgresql_where=text("status IN ('optimal', 'feasible', 'failed', 'interrupted')"),
    ),
)

run_result = owned(
    "run_result",
    required("run", Integer, ForeignKey("run.run"), unique=True),
    number("objective"),
    number("expected_wealth"),
    number("risk"),
    number("gap", nullable=True),
    required("method", Text),
    number("build_seconds"),
    number("solve_seconds"),
    number("store_seconds"),
)

run_product = owned(
    "run_product", key("product"), *product(), number("trade"), number("held"), number("price")
)

run_order = owned(
    "run_order",
    key("position"),
    *(required(name, Text) for name in ("product", "first", "last")),
    product()[1],
    number("trade"),
    number("price"),
    required("unit", Text),
    number("before"),
    number("after"),
    required("price_source", Text),
)

run_variable = owned(
    "run_variable",
    key("variable"),
    required("name", Text),
    number("at_root", nullable=True),
    *(Column(name, Text) for name in ("asset", "output", "unit")),
)


def _rule_columns() -> list[Column[Any]]:
    numbers = ("intercept", "slope", "reference_price", "lowest", "highest")
    return [
        key("position"),
        *product(),
        required("reset_at", DateTime(timezone=True)),
        *map(number, numbers),
        *(number(name, nullable=True) for name in ("gas_weight", "co2_weight")),
    ]


run_rule = owned("run_rule", *_rule_columns())

run_full_hedge = bulk("run_full_hedge", *_rule_columns(), number("at_least"))

run_share = owned(
    "run_share",
    key("position"),
    required("time", DateTime(timezone=True)),
    number("gain"),
    number("share"),
)

run_scenario = bulk("run_scenario", key("scenario"), number("wealth"), number("lowest_cash"))

run_node = bulk(
    "run_node",
    key("node", BigInteger),
    number("chp_power", nullable=True),
    number("chp_heat", nullable=True),
    number("boiler_heat", nullable=True),
    number("spot_purchase", nullable=True),
    number("heat_marginal_cost", nullable=True),
    number("cash"),
    number("wealth"),
    number("gas_burn", nullable=True),
    number("co2_emissions", nullable=True),
)

run_future = bulk(
    "run_future",
    key("product"),
    key("node", BigInteger),
    number("held"),
    number("trade"),
    number("price"),
)

run_decision = bulk("run_decision", key("variable"), key("node", BigInteger), number("value"))

run_weight = bulk("run_weight", key("node", BigInteger), number("weight"))
