"""Portfolios, to and from their tables."""

from typing import Any

from sqlalchemy import Connection, select

from hedgetree.models import inputs
from hedgetree.services.assets.base import KINDS
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.store.digests import digest
from hedgetree.services.store.runs import RunInputs
from hedgetree.services.store.versions import Content


def portfolio_content(portfolio: Portfolio) -> Content:
    """Defaults stay out of the digest, so that a new optional key changes no old digest."""
    content = portfolio.model_dump(mode="json")
    stated = portfolio.model_dump(mode="json", exclude_defaults=True)
    parts = [part for part in (*sorted(KINDS), "futures") if content[part] and part != "sales"]
    return Content(
        "portfolio",
        digest(["portfolio", stated]),
        {"parts": parts, "timezone": portfolio.timezone},
        lambda record: record.insert(inputs.portfolio, content=content),
    )


def load_portfolio(connection: Connection, record_id: int) -> Portfolio:
    query = select(inputs.portfolio.c.content).filter_by(record_id=record_id)
    return Portfolio.checked(connection.execute(query).scalar_one())


def planned_portfolio(connection: Connection, inputs: RunInputs) -> Portfolio:
    """A run's portfolio, with its delivery periods and the forwards that it starts from."""
    assert inputs.portfolio is not None
    return load_portfolio(connection, inputs.portfolio.record_id).under(inputs.mandate)


_FIRST_DEFAULTS: dict[str, Any] = {
    "timezone": "Europe/Berlin",
    "initial_cash": 0.0,
    "sales": {"heat_price": 0.0},
    "chp": dict.fromkeys(("power_min", "backpressure", "power_loss", "heat_cost"), 0.0)
    | {"ramp": None},
    "boiler": {},
    "contracts": [{"profile": "base", "min_mw": 0.0, "flexibility": 0.0}],
    "futures": {
        "fee": 0.0,
        "initial_margin": 0.0,
        "trading_hour": 12,
        "closing_days": [],
        "hedge_ratio": None,
    },
}


def comparable(portfolio: Portfolio, *ignored: str) -> dict[str, Any]:
    """What evaluations must share to be ranked together, less the `ignored` keys of the futures.

    Stored evaluations carry its hash. So it spells out the defaults of the first release's keys,
    and no others.
    """
    stated = portfolio.model_dump(mode="json", exclude_defaults=True)
    for key, default in _FIRST_DEFAULTS.items():
        given = stated.get(key)
        if isinstance(default, list):
            stated[key] = [default[0] | each for each in given or ()]
        elif isinstance(default, dict):
            stated[key] = default | given if isinstance(given, dict) else given
        else:
            stated.setdefault(key, default)
    for key in ignored if stated["futures"] else ():
        for section in (stated["futures"], stated["futures"].get("gas") or {}):
            section.pop(key, None)
    mandate = portfolio.mandate
    more = {
        "delivery": mandate.delivery,
        "forwards": {str(p): f for p, f in mandate.forwards.items()},
    }
    return stated | {key: value for key, value in more.items() if value}
