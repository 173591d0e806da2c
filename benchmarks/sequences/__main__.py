"""Examine a range of sequences of operations. The exit status is 1 if any gave a false claim or a
raw error.
"""

from benchmarks.sequences import examine_seed, plan
from benchmarks.trees.report import main

if __name__ == "__main__":
    main("sequences", __doc__, examine_seed, plan)
