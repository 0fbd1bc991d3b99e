"""Quotes, to and from their tables."""

import numpy as np
from sqlalchemy import Connection, select

from hedgetree.models import inputs
from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.store.digests import digest
from hedgetree.services.store.versions import Content


def quotes_content(quotes: Quotes) -> Content:
    products = sorted(quotes)
    rows = [product.row() | {"price": quotes[product]} for product in products]
    return Content(
        "quotes",
        digest(
            ["quotes", [list(p.row().values()) for p in products]],
            np.array([quotes[p] for p in products], dtype=np.float64),
        ),
        {"count": len(products), "first": products[0].first, "last": products[-1].first},
        lambda record: record.insert_rows(inputs.quote, rows),
    )


def load_quotes(connection: Connection, record_id: int) -> dict[Product, float]:
    rows = connection.execute(
        select(inputs.quote).filter_by(record_id=record_id).order_by("position")
    )
    return {Product.monthly(row.month, row.profile): row.price for row in rows}
