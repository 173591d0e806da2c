"""The values of a problem's measures at many points, where one pass over the scenarios can serve
them all.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.measures.measure import Batched
from cvxport.proof.terms import Measured, Terms, dense, key_of


def measure_together(problem: cp.Problem, points: Sequence[Mapping[int, Any]]) -> Measured:
    """For ``verify``, which takes a value from here only for the very same measure and argument."""
    measured: dict[Any, float] = {}
    for atom in measure_atoms(problem):
        if points and isinstance(atom.measure, Batched) and atom.args[0].is_affine():
            arguments = np.array(
                [dense(Terms(point)(atom.args[0])[0]) for point in points], dtype=float
            )
            measured |= {
                key_of(atom, x): value
                for x, value in zip(arguments, atom.measure.values(arguments))
            }
    return measured
