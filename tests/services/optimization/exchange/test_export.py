import highspy
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.files.smps import read_smps
from hedgetree.services.optimization.exchange.export import write_mps, write_smps
from hedgetree.services.optimization.own.model_file import compile_model
from hedgetree.services.optimization.own.problem import OwnProblem
from hedgetree.services.policies.tree.problem import PortfolioProblem
from support import own_models, portfolio_cases
from support.own_models import EXAMPLES, NEUTRAL, RISKS, everything_random, example
from support.shared_data import needs_data


def check_both_formats(problem, risk, folder):
    expected = pytest.approx(problem.solve(risk).objective, rel=1e-7)
    write_mps(problem.program(risk), folder / "run.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(folder / "run.mps"))
    highs.run()
    assert highs.getObjectiveValue() == expected

    tree, model = read_smps(*write_smps(problem, risk, folder / "run.v1"))
    assert len(tree.leaves) == len(problem.lineage.tree.leaves)
    assert OwnProblem(tree, model).solve(NEUTRAL).objective == expected


@pytest.mark.parametrize("name", own_models.NAMES)
def test_the_examples_read_back(tmp_path, name):
    check_both_formats(example(name), NEUTRAL, tmp_path)


@pytest.mark.parametrize("build", [None, everything_random])
@pytest.mark.parametrize("risk", RISKS, ids=lambda risk: risk.measure)
def test_every_risk_reads_back(tmp_path, build, risk):
    check_both_formats(example("hydro", build), risk, tmp_path)


@pytest.mark.parametrize("risk", [NEUTRAL, RISKS[2]], ids=lambda risk: risk.measure)
@pytest.mark.parametrize("branchings", [[], [1, 1], [1, 3, 1, 2, 1]])
def test_trees_with_little_branching_read_back(tmp_path, branchings, risk):
    tree = portfolio_cases.staged_tree(branchings, components=("inflow", "price"))
    check_both_formats(OwnProblem(tree, compile_model(EXAMPLES / "hydro.py", tree)), risk, tmp_path)


@pytest.mark.parametrize("measure", ["neutral", "rho6"])
def test_a_portfolio_reads_back(tmp_path, measure):
    tree, portfolio = portfolio_cases.market_tree(splits=(30, 400)), portfolio_cases.utility()
    check_both_formats(PortfolioProblem(tree, portfolio), RiskSpec(measure=measure), tmp_path)


@needs_data
@pytest.mark.parametrize("name", ["lands3_dep", "pltexpA3_6"])
def test_public_instances_read_back(tmp_path, name):
    check_both_formats(OwnProblem(*read_smps(*own_models.published_files(name))), NEUTRAL, tmp_path)


def test_what_cannot_be_written_is_refused(tmp_path):
    problem = example("farmer")
    with pytest.raises(InputError, match="risk limit is one constraint over all scenarios"):
        write_smps(problem, RiskSpec(limit=0), tmp_path / "run")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="cannot write"):
        write_mps(problem.program(NEUTRAL), tmp_path / "absent" / "run.mps")
