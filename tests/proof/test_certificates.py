"""InfeasibleError and UnboundedError are claims, and rounding error must not pass for their proof."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from benchmarks.rewritings import case, examine
from cvxport.conic.compile import compiled as compiling
from cvxport.proof.points import verify
from cvxport.proof.rays import FAR, proves_unbounded
from tests.reference import long_only, market

RETURNS, CHANCES = market(4, 200, 4)


@pytest.mark.parametrize("wealth", [1.0, 1e9 / 7])
@pytest.mark.parametrize("count", [3, 10, 1000])
@pytest.mark.parametrize(
    "closed_by", ["a factor of zero", "bounds", "caps", "the user's own difference"]
)
def test_a_book_that_cannot_trade_is_feasible_whatever_its_sum_rounds_to(closed_by, count, wealth):
    for seed in range(3):
        held, trades = (
            wealth * np.random.default_rng(seed).dirichlet(np.ones(count)),
            cp.Variable(count),
        )
        constraints = {
            "a factor of zero": [
                cp.sum(held + cp.multiply(0 * held, trades)) == wealth,
                trades == 0,
            ],
            "bounds": [cp.sum(held + trades) == wealth, trades >= 0, trades <= 0],
            "caps": [cp.sum(held + trades) == wealth, held + trades <= held],
            "the user's own difference": [cp.sum(trades) == 1 - np.sum(held / wealth), trades == 0],
        }[closed_by]
        result = cx.solve(cp.Problem(cp.Minimize(cp.sum_squares(held + trades)), constraints))
        assert result.status == "optimal"
        assert result.value == pytest.approx(held @ held, rel=1e-6)


def test_a_shortfall_well_above_rounding_is_still_infeasible():
    held, trades = np.full(10, 0.1), cp.Variable(10)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Minimize(0), [cp.sum(held + trades) == 1 + 1e-10, trades <= 0]))


def test_a_square_of_huge_size_is_not_ruled_out_by_a_slope_that_looks_like_rounding(monkeypatch):
    monkeypatch.setattr(
        compiling, "estimate_units", lambda program, *_, **__: np.ones(program.width)
    )
    assert examine(case(20188)).outcome in ("proven", "unproven")


@pytest.mark.parametrize("wealth", [1.0, 1e5, 1e9])
@pytest.mark.parametrize("seed", range(2))
def test_an_impossible_cap_on_impact_is_infeasible_in_any_units(seed, wealth):
    """Σ rateᵢ xᵢ^1.5 with Σ x = 1 is least at x ∝ 1 / rate², where it is (Σ 1 / rate²)^−½."""
    rates, x = 10 ** np.random.default_rng(seed).uniform(-2, 0, 40), cp.Variable(40)
    impact = lambda trades: cx.impact_cost(trades, rates / np.sqrt(wealth))  # noqa: E731
    limits = [*long_only(x, wealth), impact(x) <= 0.95 * wealth / np.linalg.norm(1 / rates)]
    with pytest.raises(cx.InfeasibleError):
        cx.solve(
            cp.Problem(cp.Minimize(impact(x - wealth / 40) + cp.sum_squares(x) / wealth), limits)
        )


#: Each says that z = 0, and is met to the last digit by a z that is a small share of x.
NO_INTERIOR = {
    "norm": lambda x, z, t: [cp.norm(cp.hstack([x, z])) <= x],
    "norm by way of a helper": lambda x, z, t: [cp.norm(cp.hstack([x, z])) <= t, t <= x],
    "cone": lambda x, z, t: [cp.SOC(x, cp.hstack([x, z]))],
    "quotient": lambda x, z, t: [x + cp.quad_over_lin(z, x) <= t, t <= x],
    "mean": lambda x, z, t: [cp.geo_mean(cp.hstack([x + z, x - z])) >= x],
    "semidefinite": lambda x, z, t: [cp.bmat([[x, z], [z, t - x]]) >> 0, t <= x],
    "exponential": lambda x, z, t: [cp.ExpCone(z, x, x + z)],
    "power": lambda x, z, t: [cp.PowCone3D(x + z, x - z, x, 0.5)],
}


@pytest.mark.parametrize("name", NO_INTERIOR)
def test_a_ray_that_only_nearly_fits_a_cone_proves_nothing(name):
    x, z, t = (cp.Variable() for _ in range(3))
    problem = cp.Problem(cp.Maximize(z), NO_INTERIOR[name](x, z, t))
    start = {x.id: np.array(1.0), z.id: np.array(0.0), t.id: np.array(1.0)}
    for share in (1e-4, 1e-6, 1e-8):
        step = {x.id: np.array(FAR), z.id: np.array(share * FAR), t.id: np.array(FAR)}
        assert not proves_unbounded(problem, start, step, 1e-6)
    try:
        result = cx.solve(problem)
    except cx.SolverError:
        return
    assert result.status == "feasible" or abs(result.value) < 1e-3


@pytest.mark.parametrize("risk", [cx.volatility, cx.evar, cx.semideviation, cx.cvar])
@pytest.mark.parametrize("through_a_helper", [False, True])
def test_a_ray_inside_a_curved_limit_is_found(risk, through_a_helper):
    """With no budget, the reward outgrows a hundredth of any risk."""
    w, t, reward = cp.Variable(4), cp.Variable(), CHANCES @ RETURNS
    measure = risk(w, cx.Scenarios(RETURNS)) / 100
    problem = cp.Problem(cp.Maximize(w[0]), [measure <= reward @ w + 1])
    if through_a_helper:
        problem = cp.Problem(cp.Maximize(reward @ w - t), [measure <= t])
    with pytest.raises(cx.UnboundedError):
        cx.solve(problem)


@pytest.mark.parametrize(
    ("attributes", "good", "bad"),
    [
        (
            {"integer": True, "nonneg": True},
            [[1, 0], [2, 3]],
            [[[1, 0], [2, -3]], [[1, 0], [2, 0.5]]],
        ),
        ({"boolean": True, "nonneg": True}, [[1, 0], [0, 1]], [[[1, 0], [0, 2]]]),
        (
            {"integer": ([0], [1]), "bounds": [0, 2]},
            [[0.5, 1], [2, 0]],
            [[[1, 0.5], [2, 0]], [[0.5, 1], [3, 0]]],
        ),
        (
            {"bounds": [0, cp.Parameter(value=1.0)]},
            [[1, 0], [0, 1]],
            [[[1, 0], [0, 2]], [[1, 0], [0, -1]]],
        ),
        (
            {"symmetric": True, "nonpos": True},
            [[0, -1], [-1, 0]],
            [[[0, -1], [-2, 0]], [[0, 1], [1, 0]]],
        ),
        ({"PSD": True, "nonneg": True}, [[2, 1], [1, 2]], [[[1, 2], [2, 1]], [[2, -1], [-1, 2]]]),
        ({"diag": True, "nonneg": True}, [[2, 0], [0, 1]], [[[2, 1], [0, 1]], [[2, 0], [0, -1]]]),
    ],
)
def test_every_attribute_is_checked_beside_any_other(attributes, good, bad):
    X = cp.Variable((2, 2), **attributes)
    problem = cp.Problem(cp.Minimize(cp.sum(X)))
    assert verify(problem, {X.id: np.array(good, dtype=float)}).violation == 0
    assert all(verify(problem, {X.id: np.array(each, dtype=float)}).violation > 0.1 for each in bad)


@pytest.mark.parametrize("angle", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("form", [lambda x: x, cp.abs])
def test_two_limits_that_are_nearly_parallel_do_not_leave_a_ray(angle, form):
    """They meet at x = 1 / angle."""
    x, y = cp.Variable(), cp.Variable()
    try:
        result = cx.solve(cp.Problem(cp.Maximize(x), [x <= y, form(y - (1 - angle) * x) <= 1]))
    except cx.SolverError:
        return
    assert result.status == "feasible" or result.value == pytest.approx(1 / angle, rel=1e-3)
