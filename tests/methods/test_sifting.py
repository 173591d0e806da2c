"""A series of solves on many assets leaves most of them out, and still ends at the optimum over
all.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.conic import sifting
from cvxport.conic.program import Solution
from cvxport.conic.solvers import dispatch
from tests.reference import assert_certifies, by_hand, drawdown_by_hand, long_only, solve_reference

ASSETS, DAYS = 160, 170
CHANCES = np.full(DAYS, 1 / DAYS)


def stocks(seed, assets=ASSETS):
    """A strong common factor, so that a long-only portfolio holds few."""
    random = np.random.default_rng(seed)
    common = random.normal(0, 0.02, (DAYS, 1)) * random.uniform(0.3, 2, assets)
    return common + random.normal(size=(DAYS, assets)) * random.uniform(0.005, 0.02, assets)


def centred(returns):
    return (returns - returns.mean(axis=0)) / np.sqrt(DAYS)


RISKS = {
    "cvar": lambda w, returns: (by_hand("cvar", w, returns, CHANCES), []),
    "semideviation": lambda w, returns: (cp.norm(cp.neg(centred(returns) @ w)), []),
    "volatility": lambda w, returns: (cp.norm(centred(returns) @ w), []),
    "max_summed_drawdown": drawdown_by_hand,
}
LIMITS = {
    "long only": long_only,
    "floors and caps": lambda w: [cp.sum(w) == 1, w >= 0.001, w <= 0.15],
    "short only": lambda w: [cp.sum(w) == -1, w <= 0],
    "sectors": lambda w: [*long_only(w), cp.sum(w[:40]) >= 0.3, cp.sum(w[40:80]) <= 0.1],
}


@pytest.fixture
def held(monkeypatch):
    """How many variables each small program left out."""
    counts, fixed = [], sifting.Fixed
    monkeypatch.setattr(
        sifting, "Fixed", lambda *given: counts.append(given[1].sum()) or fixed(*given)
    )
    return counts


@pytest.mark.parametrize(
    ("name", "limits"),
    [*((name, "long only") for name in RISKS), *(("cvar", each) for each in list(LIMITS)[1:])],
)
def test_a_frontier_equals_its_points_solved_by_hand(name, limits, held):
    returns, w = stocks(0), cp.Variable(ASSETS)
    reward, constraints = returns.mean(axis=0) @ w, LIMITS[limits](w)
    curve = cx.frontier(reward, getattr(cx, name)(w, cx.Scenarios(returns)), constraints, 7)
    risk, defining = RISKS[name](w, returns)
    for k in (1, 3, 5):
        problem = cp.Problem(
            cp.Minimize(risk), [*constraints, *defining, reward >= curve.rewards[k]]
        )
        assert_certifies(curve.results[k], solve_reference(problem), reference_error=1e-7)
    assert len(held) >= 6
    assert np.median(held) > ASSETS / 2
    assert {result.iterations for result in curve.results} == {1}


def test_levels_in_any_order(held):
    returns, w = stocks(1), cp.Variable(ASSETS)
    means = returns.mean(axis=0)
    levels = np.quantile(means, [0.99, 0.3, 0.995, 0.8])
    curve = cx.frontier(means @ w, cx.cvar(w, returns), long_only(w), levels)
    for result, level in zip(curve.results, levels):
        problem = cp.Problem(
            cp.Minimize(by_hand("cvar", w, returns, CHANCES)), [*long_only(w), means @ w >= level]
        )
        assert_certifies(result, solve_reference(problem))
    assert held
    with pytest.raises(cx.InfeasibleError):
        cx.frontier(means @ w, cx.cvar(w, returns), long_only(w), [levels[0], 1.01 * means.max()])


@pytest.mark.parametrize(("name", "assets"), [("cvar", ASSETS), ("volatility", 310)])
def test_solving_again_gives_the_optimum_and_its_multipliers(name, assets, held):
    returns, w, mean, cap = (
        stocks(2, assets),
        cp.Variable(assets),
        cp.Parameter(assets),
        cp.Parameter(),
    )
    constraints, random = [*long_only(w), w <= cap], np.random.default_rng(0)
    problem = cp.Problem(
        cp.Minimize(getattr(cx, name)(w, cx.Scenarios(returns)) - mean @ w), constraints
    )
    for cap.value in (0.3, 0.3, 0.3, 0.3, 0.11):
        mean.value = returns.mean(axis=0) + random.normal(0, 1e-3, assets)
        result, duals = cx.solve(problem), np.hstack([each.dual_value for each in constraints])
        reference = cp.Problem(
            cp.Minimize(RISKS[name](w, returns)[0] - mean.value @ w), constraints
        )
        assert_certifies(result, solve_reference(reference), reference_error=1e-7)
        assert duals == pytest.approx(
            np.hstack([each.dual_value for each in constraints]), abs=1e-5
        )
    assert len(held) >= 3


@pytest.mark.parametrize("name", ["semideviation", "max_summed_drawdown"])
@pytest.mark.parametrize(("assets", "is_sifted"), [(ASSETS, False), (260, True)])
def test_a_single_solve_leaves_assets_out_only_if_there_are_very_many(
    name, assets, is_sifted, held
):
    returns, w = stocks(6, assets), cp.Variable(assets)
    result = cx.solve(
        cp.Problem(cp.Minimize(getattr(cx, name)(w, cx.Scenarios(returns))), long_only(w))
    )
    risk, defining = RISKS[name](w, returns)
    reference = solve_reference(cp.Problem(cp.Minimize(risk), [*long_only(w), *defining]))
    assert_certifies(result, reference, reference_error=1e-7)
    assert bool(held) == is_sifted


def test_an_asset_that_is_wrongly_left_out_leaves_no_false_proof(monkeypatch, held):
    """With prices that never let an asset in, only the judge can tell that the small optimum is not
    the whole one.
    """
    monkeypatch.setattr(
        sifting.LastSolution, "reduced_costs", lambda _, program: np.zeros(program.width)
    )
    returns, w, mean = stocks(3), cp.Variable(ASSETS), cp.Parameter(ASSETS)
    problem = cp.Problem(cp.Minimize(cx.cvar(w, returns) - mean @ w), long_only(w))
    for favourite in range(ASSETS - 6, ASSETS):
        mean.value = 0.2 * (np.arange(ASSETS) == favourite)
        reference = cp.Problem(
            cp.Minimize(by_hand("cvar", w, returns, CHANCES) - mean.value @ w), long_only(w)
        )
        assert_certifies(cx.solve(problem), solve_reference(reference))
    assert len(held) == 2  # It then gives up.


def test_a_book_that_holds_everything_is_not_sifted(held):
    returns, w = stocks(4), cp.Variable(ASSETS)
    risk = cx.cvar(w, returns) + cp.sum_squares(w)
    curve = cx.frontier(
        returns.mean(axis=0) @ w, risk, [cp.sum(w) == 1, w >= -1], [0.0, 0.001, 0.002]
    )
    assert {result.status for result in curve.results} == {"optimal"}
    assert not held


def test_a_small_program_that_fails_goes_to_no_slower_solver(monkeypatch, held):
    ours, clarabel, whole = dispatch.solve_dense, dispatch.solve_clarabel, ASSETS + DAYS

    def failing(program, *given, **named):
        return ours(program, *given, **named) if program.width >= whole else Solution("failed")

    def watched(program, *given):
        assert program.width >= whole
        return clarabel(program, *given)

    monkeypatch.setattr(dispatch, "solve_dense", failing)
    monkeypatch.setattr(dispatch, "solve_clarabel", watched)
    returns, w = stocks(5), cp.Variable(ASSETS)
    curve = cx.frontier(
        returns.mean(axis=0) @ w, cx.semideviation(w, returns), long_only(w), [0.0, 2e-4, 4e-4]
    )
    assert {result.status for result in curve.results} == {"optimal"}
    assert len(held) == 2
