"""The base class of all reductions."""

from cvxport.conic.program import Program, Solution


class Reduction:
    """A ``program`` that is solved in place of an original. This base class changes nothing.

    The use is ``reduction.undo(solve(reduction.program))``. Those that a numerical solver applies
    are undone before the bound is proven, so a fault in one cannot cause a false claim. Those made
    in compiling give the program that the bound is proven on, and ``methods/checked.py``
    spot-checks it.
    """

    def __init__(self, program: Program) -> None:
        self.program = program

    def undo(self, solution: Solution) -> Solution:
        """A solution of ``program``, as a point and multipliers of the original."""
        return solution
