"""Writing out the conic form of a user's measure, so that the planner can see its structure."""

import cvxpy as cp

from cvxport.atoms.expressions import measure_atoms
from cvxport.compat.trees import substitute
from cvxport.measures.measure import Hints, Measure, hints_of


def with_conic_forms(problem: cp.Problem) -> cp.Problem:
    """The problem with each measure that says nothing of its structure replaced by its conic form.

    It is the same object if there is no such measure, or if the result would not be DCP. The new
    problem may have more variables.
    """
    swaps: dict[int, cp.Expression] = {}
    added: list[cp.Constraint] = []
    for atom in measure_atoms(problem):
        if _has_only_cuts(atom.measure):
            swaps[id(atom)], constraints = atom.conic_form(substitute(atom.args[0], swaps))
            added += constraints
    if not swaps:
        return problem
    constraints = [substitute(each, swaps) for each in problem.constraints]
    written_out = cp.Problem(substitute(problem.objective, swaps), constraints + added)
    # The convexity rules may need the measure's declared sign, which its conic form can lack.
    return written_out if written_out.is_dcp() else problem


def _has_only_cuts(measure: Measure) -> bool:
    hints = hints_of(measure)._replace(homogeneous=False)
    return hints == Hints(smooth=False) and type(measure).lower_model is Measure.lower_model
