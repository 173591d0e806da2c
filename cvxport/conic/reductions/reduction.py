"""What every reduction offers."""

from cvxport.conic.program import Program, Solution


class Reduction:
    """A ``program`` that is solved in place of an original. This base class changes nothing.

    The use is ``reduction.undo(solve(reduction.program))``. No claim rests on a reduction, since
    the judge checks what comes back.
    """

    def __init__(self, program: Program) -> None:
        self.program = program

    def undo(self, solution: Solution) -> Solution:
        """A solution of ``program``, as a point and multipliers of the original."""
        return solution
