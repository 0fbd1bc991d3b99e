import numpy as np
import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from psycopg.sql import SQL

from hedgetree.services import InputError
from hedgetree.services.store import binary_copy, verification
from hedgetree.services.store.database import Database
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import load_arrays, new_record

ARRAYS = arrays(st.sampled_from([np.float64, np.int64]), array_shapes(min_dims=0, min_side=0))
NAMES = st.text("aZ0 .'\"\\\n\t%é中😀", max_size=8)


def test_any_arrays_come_back_bit_for_bit_and_match_their_seal(url):
    database = Database(url)

    @given(st.dictionaries(NAMES, ARRAYS, max_size=3))
    def round_trip(named):
        with database.transaction() as connection:
            with new_record(connection, None, Provenance("test"), "arrays") as record:
                record.add_arrays(named)
            found = load_arrays(connection, record.id)
            assert verification.verify(connection, only={record.id}).problems == []
        described = [
            {k: (v.shape, v.dtype, v.tobytes()) for k, v in d.items()} for d in (found, named)
        ]
        assert described[0] == described[1]

    round_trip()


@pytest.mark.parametrize("size", [binary_copy.MOST_ELEMENTS, 2**32])
def test_an_array_past_the_servers_limit_is_refused_by_name(url, workspace, size):
    """Its shape is one more number in its row."""
    assert 12 * binary_copy.MOST_ELEMENTS < 2**30 - 2**20
    database = Database(url)
    with (
        pytest.raises(InputError, match=f"wide needs {size + 1:,} numbers.* 1 GB"),
        database.transaction() as connection,
        new_record(connection, None, Provenance("test"), "arrays") as record,
    ):
        record.add_arrays({"small": np.ones(3), "wide": np.broadcast_to(1.0, size)})
    database.close()
    assert workspace.sql("SELECT count(*) FROM record") == [{"count": 0}]


@pytest.mark.parametrize("count", [0, 1, 50_000])
def test_rows_arrive_whole_or_with_the_servers_error(url, count):
    rows = SQL("SELECT {} FROM generate_series(0, {}) n")
    with Database(url).connect() as connection:
        [found] = binary_copy.read(connection, rows.format(SQL("n"), count - 1), "i4")
        assert np.array_equal(found, np.arange(count))
        failing = rows.format(SQL("1 / ({} - n)").format(count), count)
        with pytest.raises(psycopg.errors.DivisionByZero):
            binary_copy.read(connection, failing, "i4")
        connection.rollback()
        assert connection.execute("SELECT 1").fetchone() == (1,)
