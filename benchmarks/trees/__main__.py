"""Examine a range of random expression trees. The exit status is 1 if any gave a false claim or a
raw error.
"""

from benchmarks.trees import case, examine_seed
from benchmarks.trees.report import main

if __name__ == "__main__":
    main("trees", __doc__, examine_seed, case)
