"""Query results as plain JSON values."""

import math
from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

import psycopg
from sqlalchemy import Connection, text

from hedgetree.services.domain.summaries import Summary


def fetch(connection: Connection, query: str, **parameters: Any) -> list[dict[str, Any]]:
    return [plain(row) for row in connection.execute(text(query), parameters).mappings()]


def plain(value: Any) -> Any:
    """Times become ISO text in UTC, and what JSON has no number for becomes text."""
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return float(value) if math.isfinite(value) else str(value)
        case Decimal():
            is_whole = value.is_finite() and value == value.to_integral_value()
            return int(value) if is_whole else plain(float(value))
        case datetime() if value.tzinfo:
            return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
        case date() | time():
            return value.isoformat()
        case bytes():
            return "\\x" + value.hex()
        case Mapping():
            return {str(key): plain(each) for key, each in value.items()}
        case list() | tuple():
            return [plain(each) for each in value]
        case Summary():
            return plain(value.answer())
    return str(value)


def driver(connection: Connection) -> psycopg.Connection[Any]:
    """The psycopg connection underneath, for COPY."""
    found = connection.connection.driver_connection
    assert isinstance(found, psycopg.Connection)
    return found
