import inspect

import numpy as np
import pytest

from hedgetree.services import InputError, Workspace


def test_every_method_refuses_a_wrong_type_for_every_parameter(planned):
    for name in (name for name in dir(Workspace) if name[0] != "_"):
        method = getattr(planned.workspace, name)
        parameters = inspect.signature(method).parameters
        needed = {key: object() for key, each in parameters.items() if each.default is each.empty}
        for key in parameters:
            with pytest.raises(InputError, match="object"):
                method(**needed | {key: object()})
    for run in ("1", 1.5, True, None, [1], {"id": 1}):
        with pytest.raises(InputError, match=r"^run is .*: give a whole number"):
            planned.workspace.show_run(run)


def test_answers_and_numpy_values_are_taken(filled):
    workspace, stored = filled.workspace, filled.answer["versions"]
    tree = workspace.build_tree(
        "two", scenarios=stored["scenarios"], leaves=np.int64(2), scale=None
    )
    run = workspace.solve(tree=tree, portfolio=stored["portfolio town"], tail=np.float32(0.5))
    assert (run["id"], run["tree"], run["tail"]) == (4, "two", 0.5)
    hedge = workspace.approve(run, reason="why")
    assert workspace.show_hedge(hedge)["run"] == workspace.show_run(hedge)["id"] == 4
    assert len(workspace.list_runs(last="2")) == 2
    assert workspace.prune(np.array([1, 2]), dry_run=True)["pruned"] == [1, 2]
    with pytest.raises(InputError, match="hedge is"):
        workspace.show_hedge(workspace.show_run(1))
    with pytest.raises(InputError, match="another kind"):
        workspace.show("tree", stored["scenarios"])
