"""Is every claim true on small problems that are made of random expression trees?

A seed draws a problem that follows CVXPY's convexity rules. Each expression is drawn together with
a twin, which evaluates it in NumPy. Claims are judged by the twins, so neither CVXPY's compiler nor
ours decides what is true.

    one = case(7)
    print(one)       # the problem, as a script that can be run
    one.build()      # a fresh cp.Problem, and its variables by name
    examine(one)     # a Ruling, with .outcome and .reason

`python -m benchmarks.trees 0 300` runs a range of seeds, and `--show` prints the problems that are
not proven.
"""

from benchmarks.trees.cases import Case
from benchmarks.trees.draw import case
from benchmarks.trees.examiner import examine, examine_seed
from benchmarks.trees.report import sweep

__all__ = ["PARTS", "Case", "case", "examine", "examine_seed"]


def trees() -> None:
    sweep("trees", examine_seed, range(3000))


PARTS = [trees]
