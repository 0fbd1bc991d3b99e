import numpy as np

from hedgetree.services.domain.arrays import Recycler, sorted_unique


def test_memory_is_reused_only_once_its_last_view_is_gone():
    memory = Recycler(6)
    view = memory.empty((2, 3)).T[1:, 0]
    view[:] = 7
    memory.empty((6,))[:] = 0
    assert view.tolist() == [7, 7]
    del view
    assert np.array_equal(memory.empty((1, 3))[0, 1:], [7, 7])


def test_distinct_values_are_those_of_numpy():
    for values in ([], [3], [5, -1, 5, 5, 0, -1]):
        assert sorted_unique(np.array(values, np.int64)).tolist() == np.unique(values).tolist()
