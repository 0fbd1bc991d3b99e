"""PostgreSQL: connections, binary COPY, digests, the audit log and the embedded server."""

from hedgetree.services.domain.errors import InputError

try:
    import psycopg  # noqa: F401
except ImportError as error:
    if "no pq wrapper" not in str(error):
        raise
    raise InputError(
        "PostgreSQL's client library, libpq, is missing, and pip has none for this platform: "
        "install it for this Python's processor, and on Windows put its folder on the PATH"
    ) from error
