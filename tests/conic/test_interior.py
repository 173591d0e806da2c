"""The Newton system against dense linear algebra, and our interior-point solver against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import cvxport as cx
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.conic.solvers.dense import solve_dense
from cvxport.conic.solvers.interior.newton_system import LowRank, NewtonSystem
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged
from tests.reference import long_only, market

RETURNS = market(0, 120, 20)[0]
FACTORS = cx.FactorModel(market(1, 20, 3)[0], np.eye(3), np.full(20, 1e-4))
SHAPES = {
    "excess losses": lambda w: (cx.cvar(w, RETURNS), long_only(w)),
    "short parts": lambda w: (cx.mad(w, RETURNS), [cp.sum(w) == 1, cx.short_exposure(w) <= 0.2]),
    "two-sided": lambda w: (cp.norm1(RETURNS @ w) + 0.01 * cp.norm1(w - 0.05), [cp.sum(w) == 1]),
    "a chain": lambda w: (cx.average_summed_drawdown(w, RETURNS), long_only(w)),
    "two chains": lambda w: (
        cx.conditional_summed_drawdown(w, RETURNS) + cx.max_summed_drawdown(w, RETURNS[::-1]),
        long_only(w),
    ),
    "a norm as a limit": lambda w: (
        -RETURNS.mean(0) @ w,
        [cp.sum(w) == 1, cx.summed_ulcer_index(w, RETURNS) <= 0.03],
    ),
    "entropic": lambda w: (
        cx.evar(w, RETURNS, 0.7) + cx.entropic_summed_drawdown(w, RETURNS),
        long_only(w),
    ),
    "factors": lambda w: (cx.variance(w, FACTORS), [cp.sum(w) == 1, cp.norm1(w) <= 1.1]),
    "many equations": lambda w: (
        cp.sum(cp.pos(losses := cp.Variable(120))),
        [losses == -RETURNS @ w, *long_only(w), cp.sum(w) == 1],
    ),
    "logarithms": lambda w: (
        100 * cx.cvar(w, RETURNS) - np.linspace(1, 2, 20) @ cp.log(w) / 30,
        [],
    ),
}


def program_for(shape):
    objective, constraints = SHAPES[shape](cp.Variable(20))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    master = Master(problem, Search(problem))
    return master.assemble([term.measure.complete_model() for term in master.terms]).program


@pytest.mark.parametrize("small_block", [0, 10**9])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_newton_system_equals_the_dense_one(shape, small_block, monkeypatch):
    monkeypatch.setattr("cvxport.conic.solvers.interior.elimination.SMALL_BLOCK", small_block)
    program, random = program_for(shape), np.random.default_rng(0)
    A, (height, width), curved = program.A.toarray(), program.A.shape, np.array([3, 5])
    D, ridge, U = (
        np.exp(random.normal(0, 2, height)),
        random.uniform(0.1, 1, width),
        random.normal(size=(height, 2)),
    )
    dual, primal, push = (
        random.normal(size=width),
        random.normal(size=height),
        random.normal(size=height),
    )
    system, hessian = (
        NewtonSystem(program.A, program.rows("zero"), curved),
        np.array([[2.0, 1], [1, 2]]),
    )
    system.factor(hessian, ridge, D, LowRank(U, np.diag([2.0, 3.0])))
    dy, dz, ds = system.solve(dual, primal, push)

    H = np.diag(ridge)
    H[np.ix_(curved, curved)] += hessian
    assert H @ dy + A.T @ dz == pytest.approx(dual, abs=1e-7)
    assert A @ dy + ds == pytest.approx(primal, abs=1e-7)
    assert dz == pytest.approx(push - D * ds - U / [2, 3] @ (U.T @ ds), abs=1e-7)
    assert len(system.core) <= 45  # The scenarios' own variables are gone.


def test_a_system_of_nothing_but_bounds_has_an_empty_core():
    system, D = (
        NewtonSystem(sp.csr_array(np.eye(60)), np.zeros(60, dtype=bool), np.arange(0)),
        np.arange(1.0, 61),
    )
    system.factor(np.empty((0, 0)), 0.0, D)
    assert not system.core.size
    assert system.solve(np.ones(60), np.zeros(60))[0] == pytest.approx(1 / D)


def test_variables_that_cannot_be_eliminated_join_the_core():
    ring = sp.csr_array(sp.eye_array(40) - sp.eye_array(40, k=7) - sp.eye_array(40, k=-33))
    system = NewtonSystem(ring, np.zeros(40, dtype=bool), np.empty(0, dtype=int))
    system.factor(np.empty((0, 0)), 1.0, np.ones(40))
    right = np.arange(40.0)
    assert system.solve(right, np.zeros(40))[0] == pytest.approx(
        np.linalg.solve(np.eye(40) + ring.T @ ring, right)
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solver_proves_the_optimum_that_clarabel_finds(shape):
    program = program_for(shape)
    ours, optimum = (
        judged(program, solve_dense(program, np.inf)),
        program.objective(solve_clarabel(program, np.inf).y),
    )
    assert ours.status == "optimal"
    assert [ours.bound, program.objective(ours.y)] == pytest.approx([optimum] * 2, rel=1e-6)


def test_the_solver_claims_nothing_where_there_is_no_optimum():
    program = program_for("excess losses")
    infeasible = program.boxed(
        np.arange(program.width), np.full(program.width, -np.inf), np.full(program.width, -1.0)
    )
    unbounded = program.keeping(np.arange(len(program.b)) < 30)
    assert [solve_dense(each, np.inf).status for each in (infeasible, unbounded)] == ["failed"] * 2


def test_only_one_blas_pool_has_threads_during_a_solve():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    w, during = cp.Variable(20), []
    with threadpool_limits(2, "blas"):
        before = counts()
        cx.solve(
            cp.Problem(cp.Minimize(cx.evar(w, RETURNS)), long_only(w)),
            progress=lambda _: during.append(counts()),
        )
        assert counts() == before
    assert sum(count > 1 for count in during[0]) <= 1
