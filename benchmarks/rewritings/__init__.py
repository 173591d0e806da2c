"""Does the way a model is written change what the library claims about it?

A seed gives a well-scaled model, an answer from hand-written CVXPY, and the same model written
again as users do. Every claim about the rewritten problem is then checked in NumPy against the
original.

    one = case(7)                    # or integer_case(7)
    print(one)                       # the model and its rewritings, on one line
    one.build()                      # a fresh cp.Problem
    one.written(one.reference.value) # the right answer, in that problem's units
    examine(one, "auto")             # a Verdict, with .outcome, .reason, .warnings and .result
    case(7, ["shares", "wealth"])    # the same model with just these rewritings; [] for none

`python -m benchmarks.rewritings convex 0 300 --methods auto` runs a range of seeds. Set
CVXPORT_REFERENCES to a folder to keep the hand-written answers between runs. The seeds from 100,000
on draw the measures of further_terms.py.
"""

from benchmarks.rewritings.cases import Case, case, integer_case
from benchmarks.rewritings.draw import FURTHER_SEED
from benchmarks.rewritings.examiner import Verdict, examine
from benchmarks.rewritings.report import sweep

__all__ = ["PARTS", "Case", "Verdict", "case", "examine", "integer_case"]


def convex() -> None:
    sweep("convex", range(5000))


def further() -> None:
    sweep("convex", range(FURTHER_SEED, FURTHER_SEED + 330), timing=False)


def integer() -> None:
    sweep("integer", range(500))


PARTS = [convex, further, integer]
