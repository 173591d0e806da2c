"""Each optional part of a user's measure opens the methods that it should, with no edit to the package."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import TIGHT, assert_certifies, long_only, market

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

    optimum, comparison = problem(by_hand).solve(**TIGHT), cx.compare(problem(measure(w)))
    assert set(comparison.results) == {"monolithic", "benders", "potential-reduction", *methods}
    for name in ["monolithic", "benders", *methods]:
        assert_certifies(comparison.results[name], optimum)
    assert cx.solve(problem(measure(w))).methods == (chosen,)


@pytest.mark.parametrize("as_limit", [False, True])
class TestParts:
    def test_cuts_alone(self, as_limit):
        check(Worst(), cp.max(LOSSES @ w), as_limit, [], "monolithic")

    def test_pieces(self, as_limit):
        check(WorstInPieces(), cp.max(LOSSES @ w), as_limit, ["active-set", "dual-lp"], "dual-lp")

    def test_a_hessian(self, as_limit):
        check(Quartic(), cp.mean(cp.power(30 * LOSSES @ w, 4)), as_limit, ["newton"], "newton")


def test_a_wrong_hessian_costs_time_and_not_truth():
    class Flat(Quartic):
        def hessian_at(self, x):
            return 1e-3 * np.eye(len(x))

    optimum = cp.Problem(cp.Minimize(cp.mean(cp.power(30 * LOSSES @ w, 4))), long_only(w)).solve(**TIGHT)
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(Flat()(w)), long_only(w))), optimum)


def test_a_hessian_of_the_wrong_shape_is_named():
    class Diagonal(Quartic):
        name = "diagonal"

        def hessian_at(self, x):
            return np.ones(len(x))

    with pytest.raises(cx.InputError, match="Hessian of diagonal must be 4 × 4"):
        cx.solve(cp.Problem(cp.Minimize(Diagonal()(w)), long_only(w)))
