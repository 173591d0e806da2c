"""Showing each stage of a compilation to the judge, who raises Mistranslation unless it matches the
problem.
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
    matrices.allow_for_rounding(check_constants(matrices.program, matrices.translation))
    return matrices


def checked_program(compiled: Compiled) -> Compiled:
    program, matrices = compiled.program, compiled.matrices
    y, z = Probe.of(program)
    lagrangian = compiled.scaling.objective * (
        program.objective(y) + z @ (program.A @ y - program.b)
    )
    maps = [each.at(y) for each in compiled.maps]
    check_coefficients(
        matrices.program, matrices.translation, Probe(*compiled.in_matrices(y, z)), lagrangian, maps
    )
    return compiled


def checked_again(compiled: Compiled) -> Compiled:
    """The program for the parameters' present values. Raises Unfamiliar if it must be compiled
    afresh.
    """
    matrices = compiled.matrices.again()
    if not compiled.differs_only_in_costs(matrices):
        return checked_program(compiled.again(checked_matrices(matrices)))
    twin = compiled.again(matrices)  # Its rows are the very ones that were checked.
    y, z = Probe.of(twin.program)
    objective = twin.scaling.objective * twin.program.objective(y)
    check_objective(matrices.translation, twin.in_matrices(y, z)[0], objective)
    return twin
