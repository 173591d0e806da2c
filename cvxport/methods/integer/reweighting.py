"""Lobo's heuristic for fixed costs (section 3.6): spread each fee over the last trade, and solve
again.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Solution
from cvxport.data.checks import Array, number, whole_number
from cvxport.errors import SolverError
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.formulation.big_m import ZERO_AMOUNT, on_off_atoms
from cvxport.methods.integer.model import WHOLE, IntegerModel
from cvxport.methods.method import Method
from cvxport.methods.search import Search

#: The defaults; two or three rounds are usual. A smaller δ than the least is below a solver's
#: error.
THRESHOLD, MAX_ROUNDS, LEAST_THRESHOLD = 0.01, 8, 1e-9
#: An amount may grow to this many times its last value in one round.
UNCAPPED = 1e3


@dataclass(frozen=True)
class Reweighting(Method):
    r"""Lobo's heuristic for fixed costs, which spreads each fee over the last trade and solves
    again.

    Each round replaces the fee on a trade x by the linear cost

    .. math:: \frac{\text{fee}}{\lvert x_{\text{last}} \rvert + \delta} \, \lvert x \rvert.

    It is quick, and not exact: it returns a point that pays the true fees, and the convex
    envelope's bound. The gap seldom closes, so expect the status ``"feasible"``. The problem must
    have ``fixed_cost``, ``cardinality`` or discounts. The method's name is ``"reweighting"``.

    Parameters
    ----------
    threshold : float
        The thesis's δ, as a share of a typical holding, from 1e-9 to 1. The rounds end once no
        amount moves by this.
    max_rounds : int
        The most rounds after the convex envelope is solved; two or three are usual. With 0, the
        envelope's solution is only rounded.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 3.6.4.

    Examples
    --------
    The best portfolio without fees holds 0.735, 0.184 and 0.082. The last is not worth its fee.

    >>> moments = cx.Moments(pd.Series({"A": 0.04, "B": 0.06, "C": 0.08}), np.diag([0.01, 0.04, 0.09]))
    >>> w = cx.Weights(moments.assets)
    >>> objective = cx.variance(w, moments) + cx.fixed_cost(w, 0.001, bounds=(0, 1))
    >>> result = cx.solve(cp.Problem(cp.Minimize(objective), [cp.sum(w) == 1]), cx.Reweighting())
    >>> result.status, result[w].round(2).to_dict(), round(result.value, 4)
    ('feasible', {'A': 0.8, 'B': 0.2, 'C': 0.0}, 0.01)
    """

    name = "reweighting"
    threshold: float = THRESHOLD
    max_rounds: int = MAX_ROUNDS

    def __post_init__(self) -> None:
        number(self.threshold, "threshold", LEAST_THRESHOLD, 1)
        whole_number(self.max_rounds, "max_rounds", 0)

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return (
            None
            if on_off_atoms(problem)
            else "it needs fixed_cost, cardinality or discounts, and the problem has none"
        )

    def _run(self, problem: cp.Problem, search: Search) -> None:
        model = IntegerModel(problem, search)
        envelope = search.require_point(model.relax(model.low, model.high, rough=True))
        # The quick solve's multipliers were too rough to prove anything.
        if envelope.bound == -np.inf:
            envelope = search.require_point(model.relax(model.low, model.high))
        model.master.prove(envelope)
        reweight(model, envelope.y, self.threshold, self.max_rounds)
        if search.point is None:
            raise SolverError(
                "reweighting found no feasible pattern; branch-and-bound finds one if there is any"
            )


def reweight(
    model: IntegerModel, y: Array, threshold: float = THRESHOLD, max_rounds: int = MAX_ROUNDS
) -> None:
    """The algorithm of section 3.6. Step 1 has been done: y solves the convex envelope."""
    big_m, iterates = model.big_m, [y]
    for _ in range(max_rounds):
        amounts = big_m.sizes(y)
        # Step 2: charge fee / (last amount + δ) per unit.
        step = _with_amortised_fees(model, amounts, threshold)
        model.search.step()
        if not step.has_point:
            break
        iterates.append(y := step.y)
        # Step 3: stop once the amounts repeat.
        if np.abs(big_m.sizes(y) - amounts).max(initial=0) < threshold:
            break
    # The last iterate is only nearly feasible. Fix its pattern and pay in full; failing that, go
    # back.
    for y in reversed(iterates):
        if _try_patterns(model, y, threshold):
            break
    model.search.step()


def _with_amortised_fees(model: IntegerModel, amounts: Array, threshold: float) -> Solution:
    """Solve with each switch standing for amount / (last amount + δ). So it must be free to exceed
    1.
    """
    big_m, program = model.big_m, model.master.program
    rows, columns, coefficients = program.bound_rows
    b = program.b.copy()
    b[rows[np.isin(columns, big_m.switch) & (coefficients > 0)]] *= UNCAPPED
    high = np.where(np.isin(model.integers, big_m.switch), UNCAPPED, model.high)
    # What is zero stays zero: its weight, fee / δ, is prohibitive, and leaving it out is much
    # quicker.
    high[
        np.isin(model.integers, big_m.switch[(amounts <= threshold / 10) & (big_m.charges > 0)])
    ] = 0.0
    amortised = big_m.with_rows(replace(program, b=b), amounts + threshold)
    return solve_convex(model.master, big_m.in_ranges(amortised, model.low, high), rough=True)


def _try_patterns(model: IntegerModel, y: Array, threshold: float) -> bool:
    """Try the pattern of y, then ones with fewer or more of its amounts. Tell whether any was
    feasible.
    """
    amounts = model.big_m.sizes(y)
    just_above = np.sort(amounts[amounts > ZERO_AMOUNT]) * (1 + WHOLE)
    patterns = (
        model.big_m.rounded(y, each)[model.integers]
        for each in (threshold, ZERO_AMOUNT, *just_above)
    )
    return any(model.try_pattern(pattern).has_point for pattern in patterns)
