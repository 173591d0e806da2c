"""A primal and a dual point in the rows and columns that CVXPY made, and what they say about its
data.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array


class Multipliers(NamedTuple):
    """``stuffed`` is CVXPY's parametrised program. Its data are linear in the parameters, by way of
    tensors.
    """

    stuffed: Any
    y: Array
    z: Array

    def by_constraint(self) -> dict[int, Array]:
        """The multipliers of each constraint, by id, flattened by columns."""
        parts = np.split(
            self.z, np.cumsum([constraint.size for constraint in self.stuffed.constraints])[:-1]
        )
        return {constraint.id: part for constraint, part in zip(self.stuffed.constraints, parts)}

    def by_parameter(self) -> dict[int, Array]:
        """The slope of the Lagrangian ½ yᵀPy + qᵀy − zᵀ(Ay + b) in each parameter, by id, flattened
        by columns.
        """
        affine = np.r_[self.y, 1.0]
        slopes = self.stuffed.q.T @ affine - _contract(self.stuffed.A, self.z, affine)
        if self.stuffed.P is not None:
            slopes = slopes + _contract(self.stuffed.P, self.y, self.y) / 2
        starts = self.stuffed.param_id_to_col
        return {
            each.id: slopes[starts[each.id] : starts[each.id] + each.size]
            for each in self.stuffed.parameters
        }


def _contract(tensor: Any, left: Array, right: Array) -> Array:
    """leftᵀ M right for each column of the tensor, which holds a matrix M flattened by columns."""
    entries = sp.coo_array(tensor)
    columns, rows = np.divmod(entries.row, len(left))
    return np.bincount(entries.col, entries.data * left[rows] * right[columns], entries.shape[1])
