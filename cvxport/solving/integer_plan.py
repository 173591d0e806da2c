"""Which tree search to try first. ``make bench ONLY=integers.crossover`` has the measurements."""

import cvxpy as cp

from cvxport.atoms.expressions import measure_atoms
from cvxport.methods.integer.big_m import on_off_atoms
from cvxport.methods.integer.branch_and_bound import BranchAndBound, is_short_and_linear
from cvxport.methods.method import Method
from cvxport.methods.monolithic import Monolithic


class _WhileHopeful(BranchAndBound):
    """Where even a first point is hard to find, the presolve and the cuts of HiGHS and SCIP are what helps."""

    _patience = 500


def integer_plan(problem: cp.Problem) -> list[Method]:
    """HiGHS's cuts win on whole shares, and on a linear model that we know nothing about. Ours wins on switches."""
    has_atoms = bool(measure_atoms(problem) or on_off_atoms(problem))
    has_shares = any(variable.integer_idx for variable in problem.variables())
    if is_short_and_linear(problem) and (has_shares or not has_atoms):
        return [Monolithic(), BranchAndBound()]
    return [_WhileHopeful(), Monolithic(), BranchAndBound()]
