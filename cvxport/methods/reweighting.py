"""Lobo's heuristic for fixed costs (section 3.6): spread each fee over the last trade, and solve again."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array, number, whole_number
from cvxport.errors import SolverError
from cvxport.methods.convex import solve_convex
from cvxport.methods.integer.big_m import DUST, on_off_atoms
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.shared.method import Method
from cvxport.methods.shared.search import Search


@dataclass(frozen=True)
class Reweighting(Method):
    """Quick, and not exact: it returns a point that pays the true fees, and the convex envelope's bound.

    ``threshold`` is the thesis's δ, as a share of a typical holding.
    """

    name = "reweighting"
    threshold: float = 0.01
    max_rounds: int = 8

    def __post_init__(self) -> None:
        number(self.threshold, "threshold", 1e-9, 1)
        whole_number(self.max_rounds, "max_rounds", 0)

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return (
            None if on_off_atoms(problem) else "it needs fixed_cost, cardinality or discounts, and the problem has none"
        )

    def _run(self, problem: cp.Problem, search: Search) -> None:
        model = IntegerModel(problem, search)
        envelope = search.require_point(model.relax(model.low, model.high, rough=True))
        model.master.prove(envelope)
        self._improve(model, envelope.y)
        if search.point is None:
            raise SolverError("reweighting found no feasible pattern; branch-and-bound finds one if there is any")

    def _improve(self, model: IntegerModel, y: Array) -> None:
        """Look for good patterns, starting from the solution y of the envelope."""
        board, search, program = model.board, model.search, model.master.program
        # A switch now stands for amount / (last amount + δ), so it must be free to exceed 1.
        rows, columns, coefficients = program.bound_rows
        b = program.b.copy()
        b[rows[np.isin(columns, board.switch) & (coefficients > 0)]] *= 1e3
        uncapped, iterates = replace(program, b=b), [y]
        for _ in range(self.max_rounds):
            sizes = board.sizes(y)
            # What is zero stays zero: its weight, fee / δ, is prohibitive, and leaving it out is much quicker.
            high = np.where(np.isin(model.integers, board.switch), 1e3, model.high)
            high[np.isin(model.integers, board.switch[(sizes <= self.threshold / 10) & (board.charges > 0)])] = 0.0
            step = solve_convex(
                model.master, board.pinned(board.wired(uncapped, sizes + self.threshold), model.low, high), rough=True
            )
            search.step()
            if not step.has_point:
                break
            iterates.append(y := step.y)
            if np.abs(board.sizes(y) - sizes).max(initial=0) < self.threshold:
                break

        # The last iterate is only nearly feasible. Fix its pattern and pay in full; failing that, go back.
        for y in reversed(iterates):
            if self._settle(model, y):
                break
        search.step()

    def _settle(self, model: IntegerModel, y: Array) -> bool:
        """Try the pattern of y, then ones with fewer or more of its amounts. Tell whether any was feasible."""
        board = model.board
        sizes = np.sort(board.sizes(y)[(board.sizes(y) > DUST)])
        thresholds = [self.threshold, DUST, *(sizes * (1 + 1e-9))]
        return any(model.try_pattern(board.rounded(y, threshold)[model.integers]).has_point for threshold in thresholds)
