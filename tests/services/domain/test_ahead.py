import pytest

from hedgetree.services.domain.ahead import ahead


def test_chunks_keep_their_order_and_at_most_one_is_made_early():
    made = []
    chunks = ahead(made.append(n) or n for n in range(5))
    assert [next(chunks), next(chunks)] == [0, 1]
    chunks.close()
    assert made == [0, 1, 2]
    assert list(ahead(range(5))) == [0, 1, 2, 3, 4]


def test_an_error_comes_in_its_turn():
    chunks = ahead(1 / n for n in (1, 0))
    assert next(chunks) == 1
    with pytest.raises(ZeroDivisionError):
        next(chunks)
