"""The base class of all reductions."""

from cvxport.conic.program import Program, Solution


class Reduction:
    """A ``program`` that is solved in place of an original. This base class changes nothing.

    The use is ``reduction.undo(solve(reduction.program))``. A faulty reduction cannot cause a false
    claim, since ``proof`` checks the point and the multipliers that come back.
    """

    def __init__(self, program: Program) -> None:
        self.program = program

    def undo(self, solution: Solution) -> Solution:
        """A solution of ``program``, as a point and multipliers of the original."""
        return solution
