"""Portfolios, to and from their tables."""

from sqlalchemy import Connection, select

from hedgetree.models import inputs
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.store.digests import digest
from hedgetree.services.store.versions import Content


def portfolio_content(portfolio: Portfolio) -> Content:
    """Defaults stay out of the digest, so that a new optional key changes no old digest."""
    content = portfolio.model_dump(mode="json")
    stated = portfolio.model_dump(mode="json", exclude_defaults=True)
    parts = [part for part in ("chp", "boiler", "contracts", "futures") if content[part]]
    return Content(
        "portfolio",
        digest(["portfolio", stated]),
        {"parts": parts, "timezone": portfolio.timezone},
        lambda record: record.insert(inputs.portfolio, content=content),
    )


def load_portfolio(connection: Connection, record_id: int) -> Portfolio:
    query = select(inputs.portfolio.c.content).filter_by(record_id=record_id)
    return Portfolio.checked(connection.execute(query).scalar_one())
