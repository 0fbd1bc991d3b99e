"""What an own model's run reports beside its decisions, and a policy on a lattice."""

from sqlalchemy import ARRAY, BigInteger, Double, Integer, Text

from hedgetree.models.base import bulk, choice, key, number, owned, required

run_term = owned(
    "run_term",
    key("term"),
    choice("kind", "expression", "dual", "marginal_value", "risk", "cash_weight", "state"),
    required("name", Text),
)

run_value = bulk("run_value", key("term"), key("node", BigInteger), number("value"))

run_step = owned(
    "run_step",
    key("step"),
    required("components", ARRAY(Text)),
    required("lags", ARRAY(Integer)),
    required("weights", ARRAY(Double)),
    required("carried", ARRAY(Text)),
)

run_state = bulk(
    "run_state",
    key("step"),
    key("state"),
    number("probability"),
    *(required(name, ARRAY(Double)) for name in ("centre", "transitions")),
)

run_cut = bulk(
    "run_cut",
    key("step"),
    key("cut"),
    *(required(name, Integer) for name in ("state", "source", "rounds")),
    number("intercept"),
    *(required(name, ARRAY(Double)) for name in ("slopes", "point")),
)
