"""Does a problem that is kept, changed and solved again still get true answers?

A seed draws one or two portfolio problems and a dozen operations on them: parameters change, data
are edited in place, the problems are copied, and other analyses run in between. After each
operation a problem is solved, and the answer is compared with that of a fresh model, written by
hand, of the data that the problem then holds.

    one = plan(7)
    print(one)       # the problems and the operations
    examine(one)     # a Ruling, with .outcome and .reason: the worst of all its solves

`python -m benchmarks.sequences 0 50` runs a range of seeds, and `--show` prints the plans that are
not proven.
"""

from benchmarks.sequences.examiner import examine, examine_seed
from benchmarks.sequences.plans import Plan, plan
from benchmarks.trees.report import sweep

__all__ = ["PARTS", "Plan", "examine", "examine_seed", "plan"]


def sequences() -> None:
    sweep("sequences", examine_seed, range(200))


PARTS = [sequences]
