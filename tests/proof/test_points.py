"""The yardstick for a point is its own terms: no guess, no loose limit and no penalty can stretch
it.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import Verdict, verify
from cvxport.proof.rays import FAR, proves_unbounded

x, other = cp.Variable(3), cp.Variable(3)


def verdict(constraints, values, objective=0, others=(0, 0, 0)):
    point = {x.id: np.array(values, dtype=float), other.id: np.array(others, dtype=float)}
    return verify(cp.Problem(cp.Minimize(objective), constraints), point)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_violation_is_the_same_in_any_units_and_beside_any_loose_bound(unit):
    found = verdict([cp.sum(x) == unit, x <= 1e12 * unit], unit * np.array([0.5, 0.3, 0.2001]))
    assert found.violation == pytest.approx(1e-4, rel=1e-3)


def test_a_large_entry_lends_no_tolerance_to_a_small_one():
    assert verdict([x >= [1e9, 1, 1]], [1e9, 1, 0.99]).violation == pytest.approx(0.01)


def test_a_limit_inside_a_maximum_lends_no_tolerance():
    assert verdict([cp.maximum(x[0] - 1, x[1] - 1e12) <= 0], [1.001, 0, 0]).violation > 1e-4


def test_huge_parts_that_cancel_buy_no_tolerance():
    book = [cp.sum(x - other) == 1, x - other >= 0]
    assert verdict(book, [1e12 + 1.5, 1e12 - 0.5, 1e12], others=[1e12] * 3).violation > 1e-6
    assert verdict(book, [2.5, 2.5, 2], others=[2, 2, 2]).violation == 0


@pytest.mark.parametrize("way", range(4))
def test_a_big_m_that_is_switched_off_lends_no_tolerance(way):
    on = cp.Variable(boolean=True)
    limit = [
        x[0] <= 0.006 + 1e8 * (1 - on),
        x[0] + 1e8 * on <= 0.006 + 1e8,
        1e3 * (x[0] - 1e8 + 1e8 * on) <= 6,
        x[0] <= 0.006 + 1e8 * (1 - cp.Parameter(value=1.0)) + 0 * on,
    ][way]
    problem = cp.Problem(cp.Minimize(0), [limit])
    assert verify(problem, {x.id: np.full(3, 0.00601), on.id: np.array(1.0)}).violation > 1e-3
    assert verify(problem, {x.id: np.full(3, 0.006), on.id: np.array(1.0)}).violation < 1e-6


@pytest.mark.parametrize(
    "arranged",
    [
        cp.cumsum,
        lambda each: cp.broadcast_to(each, (2, 3)),
        lambda each: cp.hstack([each[0], each[1:]]),
        lambda each: cp.vstack([each, 2 * each]),
        lambda each: cp.concatenate([each, each]),
    ],
)
def test_a_big_m_is_netted_however_the_rows_are_arranged(arranged):
    on = cp.Variable(3, boolean=True)
    limit = arranged(x + 1e8 * on) <= arranged(cp.Constant(np.full(3, 1e8 + 1)))
    problem = cp.Problem(cp.Minimize(0), [limit])
    twice_the_limit = verify(problem, {x.id: np.full(3, 2.0), on.id: np.ones(3)})
    assert twice_the_limit.violation == pytest.approx(0.5, rel=1e-5)
    assert verify(problem, {x.id: np.ones(3), on.id: np.ones(3)}).violation == 0


@pytest.mark.parametrize("sector", [x[:0], x[np.zeros(3, dtype=bool)], x[:0] + 1])
def test_a_limit_on_an_empty_sector_is_one_on_zero(sector):
    assert verdict([cp.sum(sector) <= 0.1], [1, 2, 3]).violation == 0
    assert verdict([cp.sum(sector) >= 0.1], [1, 2, 3]).violation == pytest.approx(1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1, cp.sum(sector) <= 0.1])
    assert cx.solve(problem).value == pytest.approx(1 / 3)


def test_a_loose_bound_is_no_excuse_for_parts_that_cancel():
    book = [cp.sum(x - other) == 1, x <= 1e9]
    assert (
        verdict(
            book, 2e7 + np.array([0.5, 0.3, 0.2]), cp.sum_squares(x - other), [2e7] * 3
        ).zero_scale
        == 0
    )


def test_an_unpaid_penalty_does_not_make_doing_nothing_optimal():
    idle = verdict([], [0, 0, 0], 1e8 * cp.abs(cp.sum(x + 1 / 3) - 1) - 1e-3 * x[0])
    assert Ledger.gap_between(idle, -1e-4) == 1
    assert Ledger.gap_between(idle, 0.0) < 1e-6


def test_trades_may_miss_a_rounding_residue():
    assert verdict([cp.sum(x) == 1e-16, x >= -0.3], [0.1, 0.2, -0.3 + 1e-13]).violation < 1e-8
    assert verdict([cp.sum(x) == 1e-16], [0, 0, 0]).violation == 0


def test_a_small_tracking_variance_is_held_to_its_own_limit():
    near = np.array([0.3, 0.3, 0.4])
    assert (
        verdict([cp.sum_squares(x - near) <= 1e-8], near + np.array([1.0005e-4, 0, 0])).violation
        > 1e-6
    )


def test_an_atoms_domain_is_a_constraint():
    assert verdict([], [1, 1, -1], cp.sum(cp.inv_pos(x))).violation > 1e-6
    assert verdict([], [1, 1, 0.1 - 1e-17], cp.sum(cp.power(x - 0.1, 1.5))).violation < 1e-9


@pytest.mark.parametrize(
    "penalty",
    [
        cp.pos(x[0] - 0.5),
        cp.abs(cp.sum(x) - 1),
        cp.maximum(x[0], 0.5) - 0.5,
        np.ones(3) @ cp.abs(x - other),
    ],
)
def test_a_penalty_does_not_make_a_small_objective_pass_for_zero(penalty):
    point = [0.5, 0.25, 0.25]
    assert verdict([], point, 1e-3 * x[1] + 1e8 * penalty, point)[:2] == (2.5e-4, 0)


def test_an_objective_that_is_zero_is_measured_against_its_terms():
    assert verdict([], [1, 2, 3 + 1e-13], cp.norm1(x - [1, 2, 3])).zero_scale == pytest.approx(
        0.012
    )


def test_a_bound_that_a_point_beats_is_dropped():
    ledger = Ledger(1e-6)
    for bound in (0.5, 1.0000005, 1.2):
        ledger.raise_bound(bound)
    ledger.consider({}, Verdict(1.0, 0.0, 0.0))
    assert (ledger.bound, ledger.stated_bound, ledger.proven) == (0.5, 0.5, False)
    ledger.raise_bound(1 + 1e-15)
    assert ledger.proven and ledger.stated_bound < 1


@pytest.mark.parametrize(
    ("objective", "limits", "is_unbounded"),
    [
        (-x[0], [], True),
        (-x[0] + cp.square(x[0] + x[1]), [], True),
        (-x[0], [x[0] <= 1e15], False),
        (-x[0], [cp.square(x[0]) <= 1e12 * (1 + x[2])], False),
        (-x[0] + 1e-20 * cp.square(x[0]), [], False),
        (-x[0] + 1.001 * cp.abs(x[0]), [], False),
        (-x[0], [x[2] >= 1], False),  # The start is not feasible.
        (x[0] + x[1], [], False),
    ],
)
def test_a_ray_is_judged_on_the_whole_problem(objective, limits, is_unbounded):
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1, *limits])
    start, step = {x.id: np.array([0.5, 0.5, 0])}, {x.id: FAR * np.array([1, -1 + 1e-13, 0])}
    assert proves_unbounded(problem, start, step, 1e-6) == is_unbounded


@pytest.mark.parametrize(
    "total",
    [
        cp.sum,
        lambda w: np.ones(3) @ w,
        lambda w: cp.sum(w[:2]) + w[[2]].T[0],
        lambda w: cp.sum(w / 2) * 2,
    ],
)
def test_holdings_inside_a_sum_lend_no_tolerance(total):
    budget = total(np.array([2e8, 3e8, 5e8]) + x) == 1e9 + 1
    assert verdict([budget], [0, 0, 0]).violation == pytest.approx(1, rel=1e-4)
    assert verdict([budget], [0.5, 0.25, 0.25]).violation == 0
