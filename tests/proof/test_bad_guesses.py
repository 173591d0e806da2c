"""A method may guess wrong, and a solver may stop early or lie. That costs time, and never a false
claim.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from benchmarks.rewritings import case, examine, integer_case
from cvxport.conic.compile import compiled as compiling
from cvxport.conic.program import Solution
from cvxport.methods import monolithic
from tests.reference import long_only

#: Seconds. Wherever this stops a solve, what it says must be true.
LIMIT = 0.5


@pytest.mark.parametrize("seed", range(18))
def test_wrong_units(seed, monkeypatch):
    random, estimate = np.random.default_rng(seed), compiling.estimate_units

    def spoilt(program, layout, **settings):
        each = random.uniform(-9, 9, program.width)
        by_variable = each[layout.variable_of_column]
        exponents = [each, by_variable, np.full(program.width, each[0])][seed % 3]
        return estimate(program, layout, **settings) * 10**exponents

    monkeypatch.setattr(compiling, "estimate_units", spoilt)
    one, method = (
        (integer_case(seed), "branch-and-bound") if seed % 6 == 5 else (case(seed), "auto")
    )
    assert one.reference.settled, "no solver gave an accurate reference"
    verdict = examine(one, method, LIMIT)
    assert verdict.outcome in ("proven", "unproven"), f"{one}\n{verdict}"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "method", [cx.Monolithic("SCS", {"max_iters": 25}), cx.Monolithic("CLARABEL", {"max_iter": 6})]
)
def test_a_solver_stopped_early(seed, method):
    verdict = examine(case(seed), method, LIMIT)
    assert verdict.outcome in ("proven", "unproven") and not verdict.warnings, (
        f"{case(seed)}\n{verdict}"
    )


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_solvers_word_is_no_proof(returns, status, monkeypatch):
    monkeypatch.setattr(
        monolithic,
        "solve_named",
        lambda _, program, *rest: Solution(status, z=np.ones(len(program.b))),
    )
    w = cp.Variable(6)
    with pytest.raises(cx.SolverError):
        cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns)), long_only(w)), "monolithic")


def test_optimal_without_multipliers_is_only_feasible(returns, monkeypatch):
    solve_named, w = monolithic.solve_named, cp.Variable(6)
    monkeypatch.setattr(
        monolithic, "solve_named", lambda *given: replace(solve_named(*given), z=np.empty(0))
    )
    result = cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns)), long_only(w)), "monolithic")
    assert (result.status, result.bound) == ("feasible", None)
