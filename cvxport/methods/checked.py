"""Checks that each stage of a compilation still represents the user's problem.

The judge (``cvxport.proof``) makes the comparisons, and raises Mistranslation on a mismatch.
"""

from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.compile.matrices import Matrices
from cvxport.proof.translation.spot_check import (
    Probe,
    check_coefficients,
    check_constants,
    check_objective,
)


def checked_matrices(matrices: Matrices) -> Matrices:
    """Check the constants of the unscaled matrices, and record their possible rounding error."""
    matrices.allow_for_rounding(check_constants(matrices.program, matrices.translation))
    return matrices


def checked_program(compiled: Compiled) -> Compiled:
    """Check the scaled program by its Lagrangian f(y) + zᵀ(Ay − b) at one test pair (y, z)."""
    program = compiled.program
    matrices = compiled.matrices
    y, z = Probe.of(program)
    scaled_lagrangian = program.objective(y) + z @ (program.A @ y - program.b)
    lagrangian = compiled.scaling.objective * scaled_lagrangian
    watched_values = [each.at(y) for each in compiled.maps]
    probe = Probe(*compiled.in_matrices(y, z))
    check_coefficients(matrices.program, matrices.translation, probe, lagrangian, watched_values)
    return compiled


def checked_again(compiled: Compiled) -> Compiled:
    """The program, updated to the parameters' present values and checked.

    Raises Unfamiliar if it cannot be updated, and has to be compiled from scratch.
    """
    matrices = compiled.matrices.again()
    if not compiled.differs_only_in_costs(matrices):
        return checked_program(compiled.again(checked_matrices(matrices)))
    # Only the linear objective has changed, so the constraints need no second check.
    updated = compiled.again(matrices)
    y, z = Probe.of(updated.program)
    objective = updated.scaling.objective * updated.program.objective(y)
    check_objective(matrices.translation, updated.in_matrices(y, z)[0], objective)
    return updated
