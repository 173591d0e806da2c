"""What people who know CVXPY expect of a solve."""

import subprocess
import sys
from importlib.metadata import version

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.solving.names import fitting
from tests.reference import long_only, market, solve_reference

RETURNS = market(4, 60, 5)[0]
MODEL, MEAN = cx.Scenarios(RETURNS), RETURNS.mean(axis=0)


def with_slack(w):
    over = cp.Variable(5)
    return cp.Minimize(cx.cvar(w, MODEL, 0.8) + 1e5 * cp.sum(over)), [
        cp.sum(w) == 1,
        w <= 0.25 + over,
        over >= 0,
    ]


def with_own_variables(w):
    sizes, deviations = cp.Variable(5), cp.Variable(60)
    rows = [sizes >= w - 0.2, sizes >= 0.2 - w, deviations == RETURNS @ w, cp.sum(w) == 1]
    return cp.Minimize(cp.sum_squares(deviations) + 0.01 * cp.sum(sizes)), rows


MODELS = {
    "cvar": lambda w: (cp.Minimize(cx.cvar(w, MODEL, 0.8)), [*long_only(w), w <= 0.35, w <= 1e9]),
    "limit": lambda w: (
        cp.Maximize(MEAN @ w),
        [cp.sum(w) == 1, w >= 0, cx.mad(w, MODEL) <= 0.0137],
    ),
    "evar": lambda w: (
        cp.Minimize(cx.evar(w, MODEL, 0.7)),
        [cp.Zero(cp.sum(w) - 1), cp.NonNeg(0.3 - w)],
    ),
    "variance": lambda w: (
        cp.Maximize(MEAN @ w - 9 * cx.variance(w, MODEL)),
        [*long_only(w), w[:2] <= 0.1],
    ),
    "volatility": lambda w: (cp.Minimize(cx.volatility(w, MODEL)), [*long_only(w, 1e3), w <= 300]),
    "cone": lambda w: (
        cp.Minimize(cx.semideviation(w, MODEL)),
        [cp.sum(w) == 1, cp.SOC(cp.Constant(0.46), w)],
    ),
    "matrix": lambda w: (
        cp.Minimize(cx.cvar(w, MODEL, 0.8)),
        [cp.sum(w) == 1, cp.vstack([w, -2 * w]) <= 0.25],
    ),
    "compiled by cvxpy": lambda w: (
        cp.Minimize(cx.cvar(w, MODEL, 0.8)),
        [cp.sum(w) == 1, cp.cumsum(w)[:4] <= 0.1],
    ),
    "penalty": with_slack,
    "own variables": with_own_variables,
}


@pytest.mark.parametrize("name", MODELS)
def test_dual_values_equal_cvxpys_for_every_method(name):
    def duals():
        return [
            np.append(*each.dual_value) if isinstance(each, cp.SOC) else each.dual_value
            for each in problem.constraints
        ]

    problem = cp.Problem(*MODELS[name](cp.Variable(5)))
    optimum = (
        solve_reference(cp.Problem(100 * problem.objective, problem.constraints), loosest=1e-9)
        / 100
    )
    expected = [dual / 100 for dual in duals()]
    for method in ["auto", *fitting(problem)]:
        assert cx.solve(problem, method, tolerance=1e-8).status == "optimal", method
        assert (problem.status, problem.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
        for ours, theirs in zip(duals(), expected):
            assert np.shape(ours) == np.shape(theirs)
            assert ours == pytest.approx(theirs, abs=2e-3 * np.abs(theirs).max() + 1e-7), method


def test_a_semidefinite_constraint_gets_its_dual_matrix():
    X, costs = cp.Variable((3, 3), symmetric=True), np.cov(RETURNS[:, :3].T) * 1e4
    problem = cp.Problem(cp.Minimize(cp.trace(costs @ X)), [X >> 0, cp.trace(X) == 1])
    least = cx.solve(problem).value
    assert problem.constraints[0].dual_value == pytest.approx(costs - least * np.eye(3), abs=1e-5)


def test_nothing_stale_is_left_on_a_problem():
    w, cap = cp.Variable(5), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Maximize(MEAN @ w - cx.cvar(w, MODEL)), [*long_only(w), w <= cap])
    cx.solve(problem)
    cap.value = 0.1
    with pytest.raises(cx.InfeasibleError):
        cx.solve(problem)
    assert (problem.status, problem.value, problem.constraints[0].dual_value) == (
        "infeasible",
        -np.inf,
        None,
    )
    cap.value = 0.5
    assert cx.solve(problem, cx.Benders(max_rounds=1)).status == "feasible"
    assert (problem.status, problem.constraints[0].dual_value) == ("user_limit", None)


def test_it_is_a_method_of_cvxpy():
    w = cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cx.cvar(w, MODEL)), long_only(w))
    optimum = solve_reference(problem)
    assert problem.solve(method="cvxport") == pytest.approx(optimum, rel=1e-6)
    assert problem.solve(
        "benders", method="cvxport", time_limit=60, warm_start=True
    ) == pytest.approx(optimum, rel=1e-6)
    unbounded = cp.Problem(cp.Minimize(cp.sum(w)))
    assert (unbounded.solve(method="cvxport"), unbounded.status, w.value) == (
        -np.inf,
        "unbounded",
        None,
    )


def test_the_method_is_there_if_cvxpy_is_imported_later_and_a_clash_is_named(tmp_path):
    (folder := tmp_path / "cvxpy_base-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: cvxpy-base\nVersion: 1.0\n")
    code = (
        f"import sys; sys.path.append({str(tmp_path)!r}); import cvxport, cvxpy as cp; x ="
        " cp.Variable(); "
    )
    code += (
        "print(round(cp.Problem(cp.Minimize(x), [x >= 2]).solve(method='cvxport')),"
        " cvxport.__version__)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", version("cvxport")]
    assert "cvxpy and cvxpy-base are both installed" in done.stderr


W, Z = cp.Variable(5, name="w"), cp.Variable(5, boolean=True, name="z")


@pytest.mark.parametrize(
    "part, words",
    [
        (cp.Minimize(cp.sqrt(cp.quad_form(W, np.eye(5)))), r"sqrt\(quad_form\(w, .*cx.volatility"),
        (
            cp.Maximize(cx.expected_return(W, MODEL) / cx.cvar(W, MODEL)),
            r"expected_return\(w\) / cvar\(w\).*best_ratio",
        ),
        (W[0] / cp.sum(W) <= 0.2, r"if sum\(w\) is positive, multiply"),
        (cx.gross_exposure(W) == 2, r"gross_exposure\(w\) <= limit"),
        (cp.sum(cp.abs(W)) >= 2, r"sum\(abs\(w\)\) <= limit"),
        (cp.sum(cp.ceil(W)) <= 3, r"ceil\(w\).*cx.cardinality"),
        (cp.sum(cp.multiply(Z, W)) == 1, r"z \* w.*cx.cardinality"),
    ],
)
def test_a_convexity_mistake_is_told_the_cure(part, words):
    problem = (
        cp.Problem(cp.Minimize(0), [part]) if isinstance(part, cp.Constraint) else cp.Problem(part)
    )
    with pytest.raises(cx.UnsupportedProblemError, match=words):
        cx.solve(problem)


@pytest.mark.parametrize(
    "measure", [cx.cvar, cx.evar, cx.variance, cx.semideviation, cx.summed_ulcer_index]
)
def test_weights_are_exactly_on_the_bounds_that_bind(measure):
    scenarios, w = cx.Scenarios(market(1, 200, 25)[0]), cp.Variable(25)
    problem = cp.Problem(cp.Minimize(measure(w, scenarios)), [*long_only(w), w <= 0.15])
    for method in ("auto", "monolithic"):
        weights = cx.solve(problem, method)[w]
        assert (weights == 0).any()
        assert not (
            np.minimum(weights, 0.15 - weights)[(weights != 0) & (weights != 0.15)] < 1e-7
        ).any()


def test_progress_shows_in_a_notebook_and_is_cleared():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = "import cvxpy as cp, cvxport as cx; x = cp.Variable(); "
    code += "_ = cx.solve(cp.Problem(cp.Minimize(x), [x >= 2]), progress=True)"
    notebook, seen = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *others):
            seen.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *others)

    Client(notebook).execute()
    assert any("monolithic  iteration 1  value 2" in text for text in seen)
    assert [output["data"] for output in notebook.cells[0].outputs] == [{"text/plain": ""}]
