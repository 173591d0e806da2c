"""What one solve of a master leaves for the next. It may save time, and cannot change what is
proven.
"""

from dataclasses import dataclass, field

import numpy as np

from cvxport.conic.separable.newton import Iterate
from cvxport.conic.sifting import Prices
from cvxport.conic.solvers.daqp import Daqp
from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel

#: A series of solves stops making its first try after that has failed this many times in a row.
MOST_MISSES = 2


@dataclass
class Splitting:
    """The state of the Douglas–Rachford steps that find a good cut for a worst-case volatility."""

    iterate: Array = field(default_factory=lambda: np.empty(0))
    length: float = 0.0  # Of the first portfolio, which sets the scale.


@dataclass
class WarmStart:
    """Each method reads the parts that it knows, and leaves the others alone."""

    y: Array | None = None  # A point near the optimum.
    cuts: list[LowerModel] = field(default_factory=list)  # One model for each measure.
    # The reduced costs from which the next working set of variables is chosen.
    prices: Prices | None = None
    daqp: Daqp | None = None  # With its factors and its active set.
    # Of the dual Newton method. Its multipliers are for the objective in the user's units.
    dual_iterate: Iterate | None = None
    splitting: Splitting = field(default_factory=Splitting)
    misses: int = 0  # How many first tries in a row have failed.
