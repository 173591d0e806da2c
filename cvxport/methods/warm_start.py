"""What one solve of a master stores for the next. Of all this, only the cuts enter a proof."""

from dataclasses import dataclass, field

import numpy as np

from cvxport.conic.separable.newton import Iterate
from cvxport.conic.sifting import LastSolution
from cvxport.conic.solvers.daqp import Daqp
from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel

#: A solve may try a fast method, such as sifting, before its main one. In a series of related
#: solves, the fast method is skipped once it has failed this many times in a row.
MAX_FAILED_TRIES = 2


@dataclass
class Splitting:
    """The state of the Douglas–Rachford steps that find a good cut for a worst-case volatility."""

    #: The last Douglas–Rachford iterate. It is empty before the first step.
    iterate: Array = field(default_factory=lambda: np.empty(0))
    #: The norm of the first portfolio, in the measure's scaling. Later ones are divided by it.
    length: float = 0.0


@dataclass
class WarmStart:
    """The state kept between solves. Each method uses the fields that it needs."""

    #: A point near the optimum, in the master's scaled variables.
    y: Array | None = None
    #: The cuts found so far, as one lower model for each measure.
    cuts: list[LowerModel] = field(default_factory=list)
    #: The reduced costs from which sifting chooses its next working set of variables.
    last_solution: LastSolution | None = None
    #: The active-set QP solver, with the factorisation and the active set of its last solve.
    daqp: Daqp | None = None
    #: The last iterate of dual-newton. Its multipliers are for the objective in the user's units.
    dual_iterate: Iterate | None = None
    #: The state of the search for cuts on a worst-case volatility.
    splitting: Splitting = field(default_factory=Splitting)
    #: How many times in a row the fast method that is tried first has failed.
    failed_tries: int = 0
