"""A bound is proven on the compiled program. If that is not the user's problem, nothing may be
claimed.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from cvxpy.transforms.partial_optimize import partial_optimize

import cvxport as cx
from cvxport.conic.compile import compiled as compiling
from cvxport.conic.compile import matrices
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

RETURNS, CHANCES = market(2, 300, 5)
MEANS, HELD = CHANCES @ RETURNS, np.array([0.4, 0.3, 0.2, 0.1, 0.0])


def with_turnover(ours):
    w, cap = cp.Variable(5, nonneg=True), cp.Parameter(value=0.35)
    risk = cx.cvar(w, RETURNS) if ours else by_hand("cvar", w, RETURNS, CHANCES)
    return cp.Problem(
        cp.Minimize(risk - MEANS @ w), [cp.sum(w) == 1, w <= cap, cp.norm1(w - HELD) <= 0.3]
    )


def with_cones(ours):
    w = cp.Variable(5)
    utility = (
        MEANS @ w
        - 3 * cp.sum_squares(RETURNS[:9] @ w - 0.01)
        - 1e-3 * cp.sum(cp.power(cp.abs(w - HELD), 1.5))
    )
    return cp.Problem(
        cp.Maximize(utility), [*long_only(w), cp.norm(w) <= 0.5, cp.sum(cp.entr(w)) >= 1.4]
    )


def with_accounts(ours):
    """A matrix variable in a product is compiled by CVXPY."""
    W = cp.Variable((2, 5), nonneg=True)
    turnover = cp.norm(W - np.array([HELD, HELD[::-1]]), 1, axis=1, keepdims=True)
    objective = cp.Maximize(cp.sum(W @ MEANS) - 1e-3 * cp.sum_squares(W))
    return cp.Problem(objective, [cp.sum(W, axis=1) == 1, turnover <= np.array([[0.2], [0.7]])])


def with_integers(ours):
    lots = cp.Variable(5, integer=True)
    return cp.Problem(
        cp.Minimize(cp.norm1(lots - 7 * HELD)), [cp.sum(lots) == 7, lots >= 0, lots[0] <= 2]
    )


def tightened(program, random):
    b = program.b.copy()
    b[random.integers(len(b))] -= 10 ** random.uniform(-5, 0.5)
    return replace(program, b=b)


def dropped(program, random):
    return with_row_times(program, random.integers(len(program.b)), 0.0, 0.0)


def scaled(program, random):
    return with_row_times(
        program, random.choice(program.entry_rows), 1 + 10 ** random.uniform(-5, 0), 1.0
    )


def with_row_times(program, row, left, right):
    is_row = np.arange(len(program.b)) == row
    A = sp.csr_array(sp.diags_array(np.where(is_row, left, 1.0)) @ program.A)
    return replace(program, A=A, b=np.where(is_row, right, 1.0) * program.b)


def wrong_entry(program, random):
    A = program.A.copy()
    A.data[random.integers(A.nnz)] *= -1
    return replace(program, A=A)


def wrong_cost(program, random):
    return replace(program, q=program.q + 1e-3 * (np.arange(program.width) == random.integers(5)))


def wrong_offset(program, random):
    return replace(program, offset=program.offset + 1e-4)


def wrong_curvature(program, random):
    return replace(program, P=program.P + 1e-2 * sp.eye_array(program.width, format="csr"))


def corrupt_the_compiler(monkeypatch, corrupt):
    make = matrices.Matrices.__init__

    def make_wrongly(self, *arguments, **named):
        make(self, *arguments, **named)
        self.program = corrupt(self.program)

    monkeypatch.setattr(matrices.Matrices, "__init__", make_wrongly)


def corrupt_the_scaling(monkeypatch, corrupt):
    class Corrupt(compiling.Scaling):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.program = corrupt(self.program)

    monkeypatch.setattr(compiling, "Scaling", Corrupt)


@pytest.mark.parametrize("stage", [corrupt_the_compiler, corrupt_the_scaling])
@pytest.mark.parametrize(
    "fault", [tightened, dropped, scaled, wrong_entry, wrong_cost, wrong_offset, wrong_curvature]
)
@pytest.mark.parametrize("model", [with_turnover, with_cones, with_accounts, with_integers])
def test_a_corrupt_program_gives_a_point_and_no_claim(model, fault, stage, monkeypatch):
    optimum = solve_reference(model(ours=False), loosest=1e-8)
    assert cx.solve(model(ours=True)).status == "optimal"
    random = np.random.default_rng(0)
    stage(monkeypatch, lambda program: fault(program, random))
    for _ in range(3):
        with pytest.raises(cx.SolverError, match="the compiled program differs from the problem"):
            cx.solve(model(ours=True), "monolithic")
    result = cx.solve(model(ours=True))
    assert (result.status, result.method) == ("feasible", "cvxpy")
    assert result.bound in (None, 0.0)  # A norm is not negative, whatever the program says.
    assert result.value == pytest.approx(optimum, rel=1e-3)


def test_a_wrong_argument_of_a_measure_is_caught(monkeypatch):
    def swapped(program, maps):
        maps[1].matrix.indices[:2] = maps[1].matrix.indices[1::-1].copy()
        return program

    monkeypatch.setattr(matrices, "_checked", swapped)
    with pytest.raises(cx.SolverError, match="a measure's argument"):
        cx.solve(with_turnover(ours=True), "active-set")


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("edited", ["caps", "costs", "bounds"])
def test_data_that_are_changed_in_place_count_as_they_are_now(edited, kept):
    caps, costs, highs = pd.Series([0.2, 0.9, 0.9]), pd.Series([1.0, 2.0, 3.0]), np.full(3, 0.9)
    w = cp.Variable(3, bounds=[0, highs])
    budget = cp.Parameter(value=1.0) if kept else 1.0
    problem = cp.Problem(cp.Minimize(costs @ w), [cp.sum(w) == budget, -w >= -cp.Constant(caps)])
    assert cx.solve(problem).value == pytest.approx(1.8)
    {"caps": caps, "costs": costs, "bounds": highs}[edited][:] = {
        "caps": 0.6,
        "costs": [-1, 0, 0],
        "bounds": 0.5,
    }[edited]
    now = [
        np.array(each.value)
        for each in (problem.objective.expr.args[0], -problem.constraints[1].args[0])
    ]
    v = cp.Variable(3)
    fresh = cp.Problem(cp.Minimize(now[0] @ v), [*long_only(v), v <= now[1], v <= w.bounds[1]])
    assert_certifies(cx.solve(problem), solve_reference(fresh))


def test_a_sign_that_is_changed_in_place_proves_no_bound():
    costs, w = pd.Series([0.0, 2.0]), cp.Variable(2, nonneg=True)
    objective = cp.Minimize(costs @ w)
    problems = [
        cp.Problem(objective, [cp.sum(w) == 1]),
        cp.Problem(cp.Minimize(2 * objective.expr), [cp.sum(w) == 1]),
    ]
    assert [cx.solve(each).value for each in problems] == [0, 0]
    objective.expr.args[0].value.setflags(write=True)
    objective.expr.args[0].value[1] = -2.0
    assert [cx.solve(each).value for each in problems] == pytest.approx([-2, -4])
    assert not any(each.objective.expr.is_nonneg() for each in problems)


def test_a_parameter_that_is_changed_in_place_must_keep_its_sign():
    price, w = cp.Parameter(2, nonneg=True, value=np.ones(2), name="price"), cp.Variable(2)
    price.value[0] = -1.0
    with pytest.raises(cx.InputError, match="price is declared nonnegative"):
        cx.solve(cp.Problem(cp.Minimize(price @ cp.square(w)), long_only(w)))


def test_a_centred_measure_follows_returns_that_are_changed_in_place():
    returns, w = RETURNS.copy(), cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cx.mad(w, returns)), long_only(w))
    cx.solve(problem)
    returns[:, 0] += 0.05
    assert_certifies(
        cx.solve(problem),
        solve_reference(cp.Problem(cp.Minimize(by_hand("mad", w, returns, CHANCES)), long_only(w))),
    )


INDEFINITE = np.array([[1, 1.5], [1.5, 1]])


@pytest.mark.parametrize(
    "matrix",
    [
        cp.psd_wrap(INDEFINITE),
        cp.psd_wrap(sp.csc_array(INDEFINITE)),
        cp.Constant(1e-12 * INDEFINITE),  # CVXPY's own test passes it.
        cp.psd_wrap(np.array([[0.0, 1.0], [1.0, 0.0]])),
    ],
)
def test_an_indefinite_matrix_gives_no_bound(matrix):
    w = cp.Variable(2)
    with pytest.warns(cx.InputWarning, match="not symmetric and semidefinite"):
        result = cx.solve(cp.Problem(cp.Minimize(cp.QuadForm(w, matrix)), long_only(w)))
    assert (result.status, result.bound) == ("feasible", None)


def test_an_indefinite_matrix_in_a_limit_proves_no_infeasibility():
    """The limit holds at (1, 0), and not at the stationary point."""
    w = cp.Variable(2)
    problem = cp.Problem(
        cp.Maximize(w[1]), [*long_only(w), w[0] >= 0.3, cp.quad_form(w, INDEFINITE, True) <= 1.1]
    )
    with pytest.raises(cx.InputError, match="indefinite"):
        cx.solve(problem)


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_a_singular_covariance_with_a_riskless_asset_is_semidefinite(form):
    returns, w = np.column_stack([market(0, 8, 20)[0], np.zeros(8)]), cp.Variable(21)
    constraints = [*long_only(w), w <= 0.06]
    optimum = solve_reference(
        cp.Problem(cp.Minimize(1e4 * cp.sum_squares(returns @ w)), constraints)
    )
    risk = cp.quad_form(w, cp.psd_wrap(form(1e4 * returns.T @ returns)))
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(risk), constraints)), optimum)


@pytest.mark.parametrize("holder", ["perspective", "partial_optimize"])
def test_an_indefinite_matrix_inside_another_atom_gives_no_bound(holder):
    """The true least value is 1 − 10."""
    w, v, s = cp.Variable(2), cp.Variable(2), cp.Variable(nonneg=True)
    risk = cp.perspective(cp.quad_form(w, np.diag([1, -1e-11])), s)
    if holder == "partial_optimize":
        inner = cp.Problem(cp.Minimize(cp.quad_form(v, np.diag([1, -1e-11]))), [v == w])
        risk = partial_optimize(inner, opt_vars=[v])
    with pytest.warns(cx.InputWarning, match="semidefinite"):
        result = cx.solve(cp.Problem(cp.Minimize(risk + 1), [cp.abs(w) <= [1, 1e6], s == 1]))
    assert result.bound is None


def test_a_singular_covariance_that_was_written_to_a_file_is_semidefinite():
    returns, w = np.column_stack([market(0, 20, 30)[0], np.full(20, 1e-4)]), cp.Variable(31)
    covariance = np.round(
        returns.T @ returns / 20 - np.outer(returns.mean(axis=0), returns.mean(axis=0)), 14
    )
    constraints = [*long_only(w), w <= 0.05]
    optimum = solve_reference(
        cp.Problem(cp.Minimize(cp.sum_squares((returns - returns.mean(axis=0)) @ w)), constraints)
    )
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(20 * cp.quad_form(w, covariance, True)), constraints)),
        optimum,
    )
