"""Showing each stage of a compilation to the judge, who raises Mistranslation unless it matches the problem."""

from cvxport.conic.compile import Compiled
from cvxport.conic.matrices import Matrices
from cvxport.proof.translation.spot_check import Probe, check_coefficients, check_constants


def checked_matrices(matrices: Matrices) -> Matrices:
    matrices.allow_for_rounding(check_constants(matrices.program, matrices.translation))
    return matrices


def checked_program(compiled: Compiled) -> Compiled:
    program, matrices = compiled.program, compiled.matrices
    y, z = Probe.of(program)
    lagrangian = compiled.scaling.objective * (program.objective(y) + z @ (program.A @ y - program.b))
    maps = [each.at(y) for each in compiled.maps]
    check_coefficients(matrices.program, matrices.translation, Probe(*compiled.in_matrices(y, z)), lagrangian, maps)
    return compiled
