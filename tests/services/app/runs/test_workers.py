import operator

import pytest
from distributed import Client

from hedgetree.services import InputError
from hedgetree.services.app.runs.workers import spread
from hedgetree.services.domain.software import software
from hedgetree.services.store import provenance
from hedgetree.services.store.provenance import computed_with
from support.clusters import cluster


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_only_the_same_hedgetree_may_work_and_its_libraries_are_recorded(tmp_path):
    def add(address):
        with spread(operator.add, [(1, 2), (1, 3)], address, None) as results:
            return dict(results), computed_with.get()

    with cluster(tmp_path, {"numpy": "0.1"}) as (address, _), Client(address) as client:
        assert add(address) == ({0: 3, 1: 4}, software() | {"numpy": "0.1"})
        assert {"scipy", "tzdata"} < set(software())
        assert computed_with.get() is None

        client.run(lambda: software().update(source="edited"))
        with pytest.raises(InputError, match=r"worker on \S+ has hedgetree \S+ \(source edited\)"):
            add(address)
        client.run(exec, f"import sys; sys.modules['{provenance.__name__}'] = None", {})
        with pytest.raises(InputError, match="has no hedgetree that loads"):
            add(address)
