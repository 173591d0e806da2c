"""Whether a point is of the size of the problem's own constants.

A point could buy itself any tolerance by having huge terms that cancel, as long and short parts of 1e15 do.
So its terms count in full only if some constant of the problem is comparable with them.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.expressions import nodes
from cvxport.proof.terms import NEGLIGIBLE, Terms, dense

#: A constant is comparable with the terms beside it if it is within this factor of them.
COMPARABLE = 1e3


def credit_for_terms(problem: cp.Problem, terms: Terms) -> float:
    """The share of the terms' size that may serve as a yardstick: 1, unless they drown every constant."""
    best = 0.0
    for node in nodes(problem):
        if isinstance(node, AddExpression | Equality | Inequality):
            fixed = [dense(terms(each)[1]) for each in node.args if each.is_constant()]
            moving = [dense(terms(each)[1]) for each in node.args if not each.is_constant()]
            if fixed and moving:
                constant, varying = np.broadcast_arrays(sum(fixed), sum(moving))
                # Rounding residue is no constant, and a limit that is far away says nothing.
                counts = (constant > NEGLIGIBLE) & (constant < COMPARABLE * varying)
                best = max(best, float((constant[counts] / varying[counts]).max(initial=0)))
                if COMPARABLE * best >= 1:
                    return 1.0
    return COMPARABLE * best or 1.0
