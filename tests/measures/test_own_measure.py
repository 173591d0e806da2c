"""Each optional part of a user's measure opens the methods that it should, with no edit to the
package.
"""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.stats import expectile

import cvxport as cx
from tests.reference import assert_certifies, long_only, market, solve_reference

LOSSES, w = -market(0, 40, 4)[0], cp.Variable(4)


class Worst(cx.Measure):
    def conic_form(self, x):
        return cp.max(LOSSES @ x), []

    def cut(self, x):
        return cx.Cut(LOSSES[np.argmax(LOSSES @ x)])


class WorstFew(cx.LowerModel):
    def __init__(self, x, count):
        self.members = set(np.argsort(-LOSSES @ x)[: max(count, 1)])

    def rows(self):
        return cx.Rows(LOSSES[sorted(self.members)], np.zeros(len(self.members)))

    def refine(self, x):
        new = set(np.argsort(-LOSSES @ x)[:3]) - self.members
        self.members |= new
        return bool(new)


class WorstInPieces(Worst):
    def lower_model(self, start):
        return WorstFew(start.x, start.band)

    def complete_model(self):
        return cx.Rows(LOSSES, np.zeros(len(LOSSES)))

    def cost_hints(self):
        return cx.Hints(pieces=len(LOSSES))


class Quartic(cx.Measure):
    cone = "second-order"

    def conic_form(self, x):
        return cp.mean(cp.power(30 * LOSSES @ x, 4)), []

    def cut(self, x):
        losses = 30 * LOSSES @ x
        return cx.Cut(4 * losses**3 @ (30 * LOSSES) / len(losses), -3 * np.mean(losses**4))

    def hessian_at(self, x):
        return 12 * 900 * LOSSES.T @ ((30 * LOSSES @ x)[:, None] ** 2 * LOSSES) / len(LOSSES)


def check(measure, by_hand, as_limit, methods, chosen):
    def problem(risk):
        if as_limit:
            limit = 1.05 * measure.value(np.full(4, 0.25))
            return cp.Problem(cp.Minimize(LOSSES.mean(axis=0) @ w), [*long_only(w), risk <= limit])
        return cp.Problem(cp.Minimize(risk), long_only(w))

    optimum, comparison = solve_reference(problem(by_hand)), cx.compare(problem(measure(w)))
    assert set(comparison.results) == {"monolithic", "benders", "potential-reduction", *methods}
    for name in ["monolithic", "benders", *methods]:
        assert_certifies(comparison.results[name], optimum)
    assert cx.solve(problem(measure(w))).methods == (chosen,)


@pytest.mark.parametrize("as_limit", [False, True])
class TestParts:
    def test_cuts_alone(self, as_limit):
        check(Worst(), cp.max(LOSSES @ w), as_limit, [], "monolithic")

    def test_pieces(self, as_limit):
        check(
            WorstInPieces(),
            cp.max(LOSSES @ w),
            as_limit,
            ["active-set", "dual-lp", "interior-point"],
            "dual-lp",
        )

    def test_a_hessian(self, as_limit):
        check(Quartic(), cp.mean(cp.power(30 * LOSSES @ w, 4)), as_limit, ["newton"], "newton")


def test_a_wrong_hessian_costs_time_and_not_truth():
    class Flat(Quartic):
        def hessian_at(self, x):
            return 1e-3 * np.eye(len(x))

    optimum = solve_reference(
        cp.Problem(cp.Minimize(cp.mean(cp.power(30 * LOSSES @ w, 4))), long_only(w))
    )
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(Flat()(w)), long_only(w))), optimum)


def least(method="auto", base=Quartic, **parts):
    """The result for a measure named "mine", with these parts replaced."""
    measure = type("Mine", (base,), {"name": "mine", **parts})()
    return cx.solve(cp.Problem(cp.Minimize(measure(w)), long_only(w)), method, time_limit=60)


def cut_as(respelt):
    return {"cut": lambda self, x: respelt(*Quartic.cut(self, x))}


def hessian_as(respelt):
    return {"hessian_at": lambda self, x: respelt(Quartic.hessian_at(self, x))}


@pytest.mark.parametrize(
    "parts",
    [
        cut_as(lambda slope, intercept: cx.Cut(list(slope), intercept)),
        cut_as(lambda slope, intercept: (pd.Series(slope, list("abcd")), intercept)),
        hessian_as(pd.DataFrame),
        hessian_as(sp.csr_array),
        {"cost_hints": lambda self: cx.Hints(conic_cost="slow")},
        {"increasing": True, "conic_size": 60_000},
    ],
    ids=["list", "series in a tuple", "frame", "sparse", "another hint", "increasing"],
)
def test_other_spellings_still_reach_newton(parts):
    optimum = solve_reference(
        cp.Problem(cp.Minimize(cp.mean(cp.power(30 * LOSSES @ w, 4))), long_only(w))
    )
    assert_certifies(result := least(**parts), optimum)
    assert result.methods == ("newton",)


@pytest.mark.parametrize(
    ("method", "parts", "message"),
    [
        ("newton", hessian_as(np.diag), r"Hessian of mine must have the shape \(4, 4\)"),
        ("benders", cut_as(lambda slope, _: slope), "cut of mine must be a cx.Cut"),
        ("benders", cut_as(lambda slope, _: cx.Cut(slope[:, None])), "slope of a cut of mine"),
        ("monolithic", {"conic_form": lambda self, x: cp.max(x)}, "conic_form of mine must return"),
        (
            "dual-lp",
            {"base": WorstInPieces, "complete_model": lambda self: cx.Rows(LOSSES.T, np.zeros(40))},
            "slopes",
        ),
    ],
)
def test_a_part_of_the_wrong_shape_is_named(method, parts, message):
    with pytest.raises(cx.InputError, match=message):
        least(method, **parts)


@pytest.mark.parametrize("method", ["benders", "newton"])
def test_a_cut_that_is_not_finite_is_named(method):
    with pytest.raises(cx.SolverError, match="cut of mine is not finite"):
        least(method, **cut_as(lambda slope, _: cx.Cut(np.nan * slope)))


def test_rows_that_are_not_finite_do_not_hang_the_solver():
    with pytest.raises(cx.SolverError, match="not finite"):
        least(
            "dual-lp",
            WorstInPieces,
            complete_model=lambda self: cx.Rows(np.nan * LOSSES, np.zeros(40)),
        )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda H: H,
        lambda H: np.diag(np.diag(H)),
        lambda H: H + 1e-7 * H.max() * np.eye(2),
        lambda H: np.nan * H,
    ],
    ids=["right", "diagonal", "ridge", "missing"],
)
def test_a_wrong_hessian_hides_no_tie(spoil):
    class Twins(cx.Measure):
        cone = "second-order"

        def conic_form(self, x):
            return cp.square(cp.sum(x)), []

        def cut(self, x):
            return cx.Cut(np.full(2, 2 * x.sum()), -(x.sum() ** 2))

        def hessian_at(self, x):
            return spoil(np.full((2, 2), 2.0))

    x = cp.Variable(2)
    result = cx.solve_closest(
        cp.Problem(cp.Minimize(Twins()(x)), [cp.sum(x) >= 1, x >= 0]), x, [0.7, 0.1]
    )
    np.testing.assert_allclose(result[x], [0.8, 0.2], atol=1e-4)


class Expectile(cx.Measure):
    """The t at which level · E(loss − t)₊ = (1 − level) · E(t − loss)₊."""

    def __init__(self, returns, level, has_slacks):
        self.losses, self.level, self.has_slacks = -returns, level, has_slacks

    def conic_form(self, x):
        t, excess = cp.Variable(), cp.Variable(len(self.losses), nonneg=True)
        definition = [excess >= self.losses @ x - t]
        if not self.has_slacks:
            excess, definition = cp.pos(self.losses @ x - t), []
        above = (2 * self.level - 1) * cp.sum(excess) / len(self.losses)
        return t, [above <= (1 - self.level) * (t - self.losses.mean(axis=0) @ x), *definition]

    def cut(self, x):
        losses = self.losses @ x
        weights = np.where(losses > expectile(losses, self.level), self.level, 1 - self.level)
        return cx.Cut(weights @ self.losses / weights.sum())


@pytest.mark.parametrize("as_limit", [False, True])
@pytest.mark.parametrize("has_slacks", [False, True])
def test_a_measure_with_only_cuts_is_solved_as_its_conic_form_is(has_slacks, as_limit):
    returns, w = np.random.default_rng(0).normal(0.001, 0.02, (2000, 8)), cp.Variable(8)
    measure = Expectile(returns, 0.9, has_slacks)

    def problem(risk, *definition):
        limits = [cp.sum(w) == 1, w >= 0, *definition]
        if as_limit:
            return cp.Problem(cp.Maximize(returns.mean(axis=0) @ w), [*limits, risk <= 0.007])
        return cp.Problem(cp.Minimize(risk), limits)

    t, definition = measure.conic_form(w)
    written_out, with_atom = problem(t, *definition), problem(measure(w))
    optimum = solve_reference(written_out)
    budget_multiplier = written_out.constraints[0].dual_value
    result = cx.solve(with_atom)
    assert_certifies(result, optimum)
    assert with_atom.constraints[0].dual_value == pytest.approx(budget_multiplier, rel=1e-4)
    assert result.method == cx.solve(written_out).method
    assert has_slacks or result.method != "monolithic"
