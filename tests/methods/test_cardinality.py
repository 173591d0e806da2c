"""Every method against enumeration of the supports."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import by_hand, evar_by_hand, long_only, market, solve_reference

EXACT = ["auto", "branch-and-bound", "bilevel", "monolithic", cx.Monolithic(perspective=True)]
WITH_SCENARIOS = [cx.Bilevel(lifted=True), "benders", cx.Benders(perspective=True)]


def risks(name, w, returns, p):
    """Ours, and a hand-written one with the constraints that it needs."""
    scenarios, centred, equal = (
        cx.Scenarios(returns, p),
        returns - p @ returns,
        np.full(w.size, 1 / w.size),
    )
    if name == "variance":
        return 50 * cx.variance(w, scenarios), 50 * p @ cp.square(centred @ w), []
    if name == "tracking_error":
        return (
            cx.tracking_error(w, equal, scenarios),
            cp.norm(cp.multiply(np.sqrt(p), returns @ (w - equal))),
            [],
        )
    if name == "evar":
        return cx.evar(w, scenarios, 0.8), *evar_by_hand(-returns @ w, p, 0.8)
    return (
        (cx.mad(w, scenarios) if name == "mad" else cx.cvar(w, scenarios, 0.8)),
        by_hand(name, w, returns, p, 0.8),
        [],
    )


def enumerated(objective, constraints, w, ranges):
    """The least objective over boxes (low, high) for w."""
    low, high = cp.Parameter(w.size), cp.Parameter(w.size)
    problem, best = cp.Problem(cp.Minimize(objective), [*constraints, w >= low, w <= high]), np.inf
    for low.value, high.value in ranges:
        best = min(best, solve_reference(problem, accept=(cp.OPTIMAL, cp.INFEASIBLE)))
    return best


def supports(assets, counts, bounds, least=0.0):
    sides = [(least, bounds[1]), (bounds[0], -least)][: 1 + (bounds[0] < 0)] if least else [bounds]
    for held in (held for count in counts for held in combinations(range(assets), count)):
        for chosen in product(sides, repeat=len(held)):
            box = np.zeros((assets, 2))
            box[list(held)] = chosen
            yield box.T


def check(problem, w, methods, optimum, count):
    for method in methods:
        if optimum == np.inf:
            with pytest.raises(cx.InfeasibleError):
                cx.solve(problem, method)
            continue
        result = cx.solve(problem, method)
        assert result.status == "optimal", (method, result)
        assert result.value == pytest.approx(optimum, rel=1e-4, abs=1e-8), method
        assert result.bound <= optimum + 1e-6 * abs(optimum) + 1e-8, method
        assert np.count_nonzero(result[w]) <= count, method


@pytest.mark.parametrize("name", ["cvar", "mad", "evar", "variance", "tracking_error"])
@pytest.mark.parametrize("ridge", [0, 0.02])
@settings(max_examples=5)
@given(
    seed=st.integers(0, 10**6),
    count=st.sampled_from([2, 3, 1, 6]),
    shorting=st.booleans(),
    floor=st.booleans(),
)
def test_methods_match_enumeration(name, ridge, seed, count, shorting, floor):
    (returns, p), w, bounds = (
        market(seed, 40, 6, weighted=seed % 2),
        cp.Variable(6),
        (-0.5 * shorting, 1.2),
    )
    ours, theirs, cones = risks(name, w, returns, p)
    penalty, mean = cp.sum_squares(w) / (2 / ridge) if ridge else 0, p @ returns
    constraints = [cp.sum(w) == 1, *[mean @ w >= np.quantile(mean, 0.7)] * floor]
    optimum = enumerated(theirs + penalty, constraints + cones, w, supports(6, [count], bounds))
    problem = cp.Problem(
        cp.Minimize(ours + penalty), [*constraints, cx.cardinality(w, bounds) <= count]
    )
    methods = {
        "evar": [*EXACT[:3], "benders"],
        "cvar": EXACT + WITH_SCENARIOS,
        "mad": EXACT + WITH_SCENARIOS,
    }
    check(problem, w, methods.get(name, EXACT), optimum, count)


@pytest.mark.parametrize("exactly", [False, True])
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), shorting=st.booleans())
def test_a_minimum_holding(exactly, seed, shorting):
    (returns, p), w, bounds = market(seed, 60, 5), cp.Variable(5), (-0.5 * shorting, 0.9)
    ours, theirs, _ = risks("cvar", w, returns, p)
    optimum = enumerated(
        theirs, [cp.sum(w) == 1], w, supports(5, [3] if exactly else [1, 2, 3], bounds, 0.25)
    )
    held = cx.cardinality(w, bounds, min_holding=0.25)
    problem = cp.Problem(cp.Minimize(ours), [cp.sum(w) == 1, held == 3 if exactly else held <= 3])
    check(problem, w, ["auto", "monolithic", "benders"] + ["bilevel"] * (not exactly), optimum, 3)
    assert np.abs(w.value[w.value != 0]).min() >= 0.25 - 1e-9
    assert not exactly or np.count_nonzero(w.value) == 3


@pytest.mark.parametrize(
    "shape", ["limit", "cone", "turnover", "forced", "capped", "trades", "many scenarios"]
)
@pytest.mark.parametrize("name", ["cvar", "evar"])
def test_other_constraints(shape, name):
    (returns, p), w = market(5, 400 if shape == "many scenarios" else 50, 6), cp.Variable(6)
    ours, theirs, cones = risks(name, w, returns, p)
    start, cap = (
        np.full(6, 1 / 6) * (shape == "trades"),
        1.1 * getattr(cx, name)(np.full(6, 1 / 6), returns, 0.8).value,
    )

    def model(risk):
        if shape in ("limit", "many scenarios"):
            return -p @ returns @ w, [*long_only(w), risk <= cap]
        extra = {
            "cone": [cp.norm(w) <= 0.59],
            "turnover": [cp.norm1(w - [0.5, 0.5, 0, 0, 0, 0]) <= 1.1],
            "forced": [w[0] >= 0.1],
            "capped": [w <= 0.3],
        }
        return risk + 0.01 * cp.sum_squares(w), long_only(w) + extra.get(shape, [])

    objective, constraints = model(theirs)
    boxes = (box + start for box in supports(6, [3], (-1, 1)))
    optimum = enumerated(objective, constraints + cones, w, boxes)
    objective, constraints = model(ours)
    problem = cp.Problem(
        cp.Minimize(objective), [*constraints, cx.cardinality(w - start, (-1, 1)) <= 3]
    )
    check(problem, w - start, ["branch-and-bound", "bilevel", "benders"], optimum, 3)


@pytest.mark.parametrize("method", ["auto", "monolithic"])
@pytest.mark.parametrize("least", [None, 0.2])
def test_counting_groups(returns, method, least):
    w, groups = cx.Weights(returns.columns), dict(zip("FEDCBA", "zyxzyx"))
    risk = by_hand("cvar", w, returns.to_numpy(), np.full(400, 1 / 400))
    boxes = [
        box
        for box in supports(6, [1, 2], (0, 1), least or 0)
        if len(set(np.flatnonzero(box[1]) % 3)) == 1
    ]
    limit = cx.cardinality(w, (0, 1), groups=groups, min_holding=least) <= 1
    problem = cp.Problem(cp.Minimize(cx.cvar(w, returns)), [cp.sum(w) == 1, limit])
    check(problem, w, [method], enumerated(risk, [cp.sum(w) == 1], w, boxes), 2)


def test_plain_cvxpy_sees_a_mixed_integer_problem(returns):
    w = cx.Weights(returns.columns)
    held = cx.cardinality(w, bounds=(0, 1))
    problem = cp.Problem(cp.Minimize(cx.cvar(w, returns)), [cp.sum(w) == 1, held <= 2])
    assert problem.solve(solver="HIGHS") == pytest.approx(cx.solve(problem).value, rel=1e-4)
    assert held.value == 2
    w.value = np.array([0.2, 0, 0.3, 0.5, 0, 0])
    assert held.value == 3


def test_an_exact_count_needs_a_minimum_holding():
    held = cx.cardinality(cp.Variable(9), (0, 1))
    for constrain in (lambda: held == 5, lambda: held >= 5):
        with pytest.raises(cx.InputError, match="minimum holding"):
            constrain()


@pytest.mark.parametrize("method", EXACT)
def test_no_time_gives_no_zeros_passed_off_as_weights(method):
    w = cp.Variable(50)
    problem = cp.Problem(
        cp.Minimize(cx.cvar(w, market(0, 100, 50)[0])),
        [cp.sum(w) == 1, cx.cardinality(w, (0, 1)) <= 5],
    )
    with pytest.raises(cx.LimitError):
        cx.solve(problem, method, time_limit=0)
    assert w.value is None


def test_a_cut_short_search_has_a_true_bound():
    w = cp.Variable(20)
    problem = cp.Problem(
        cp.Minimize(cx.cvar(w, market(0, 500, 20)[0])),
        [cp.sum(w) == 1, cx.cardinality(w, (0, 1)) <= 3],
    )
    optimum, early = (
        cx.solve(problem, "monolithic").value,
        cx.solve(problem, cx.BranchAndBound(max_nodes=1)),
    )
    assert early.status == "feasible"
    assert early.bound < optimum <= early.value * (1 + 1e-9)
    assert np.count_nonzero(early[w]) <= 3


@pytest.mark.parametrize("method", ["bilevel", "branch-and-bound"])
@pytest.mark.parametrize("twist", ["floor", "hedge"])
def test_a_floor_on_one_weight_or_a_free_hedge(method, twist):
    returns, w = market(3, 150, 7)[0], cp.Variable(7)
    x = w if twist == "floor" else w[:6]
    objective = cp.Minimize(cx.cvar(w, returns) + cp.sum_squares(x) / 100)
    constraints = [cp.sum(x) == 1, x >= 0, *([w[6] >= 0.8] if twist == "floor" else [])]
    optimum = min(
        solve_reference(
            cp.Problem(objective, [*constraints, x[list(unheld)] == 0]),
            accept=(cp.OPTIMAL, cp.INFEASIBLE),
        )
        for unheld in combinations(range(x.size), x.size - 2)
    )
    result = cx.solve(cp.Problem(objective, [*constraints, cx.cardinality(x, (0, 1)) <= 2]), method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(("count", "published"), [(1000, 4.404), (10_000, 4.374), (100_000, 4.264)])
def test_port1_as_published_by_kobayashi_takano_and_nakata(data, count, published):
    moments, w = cx.read_orlib(data / "orlib/port1.txt"), cp.Variable(31)
    mean, ranked = 100 * moments.mean, np.sort(100 * moments.mean)
    returns = np.random.RandomState(0).multivariate_normal(mean, 1e4 * moments.covariance, count)
    floor = 0.25 * ranked[:10].mean() + 0.75 * ranked[-10:].mean()
    objective = cx.cvar(w, cx.Scenarios(returns), 0.9) + np.sqrt(31) / 20 * cp.sum_squares(w)
    rows = [cp.sum(w) == 1, mean @ w >= floor, cx.cardinality(w, (0, 1)) <= 10]
    assert cx.solve(
        cp.Problem(cp.Minimize(objective), rows), tolerance=1e-6
    ).value == pytest.approx(published, abs=5e-4)


@pytest.mark.parametrize(
    "risk", [cx.cvar, cx.mad, cx.evar, cx.semideviation, cx.conditional_summed_drawdown]
)
@pytest.mark.parametrize("method", [cx.Benders(perspective=True), "branch-and-bound"])
def test_the_perspective_on_enough_scenarios_for_the_fast_subproblems(risk, method):
    returns = market(0, 1500, 4)[0] / (10 if risk is cx.conditional_summed_drawdown else 1)

    def objective(w, columns):
        return cp.Minimize(risk(w, returns[:, columns]) + 0.02 * cp.sum_squares(w))

    pair, w = cp.Variable(2), cp.Variable(4)
    best = min(
        cx.solve(cp.Problem(objective(pair, list(held)), long_only(pair))).value
        for held in combinations(range(4), 2)
    )
    result = cx.solve(
        cp.Problem(objective(w, slice(4)), [cp.sum(w) == 1, cx.cardinality(w, (0, 1)) <= 2]), method
    )
    assert result.value == pytest.approx(best, rel=1e-4)
    assert result.bound <= best * (1 + 1e-6)
