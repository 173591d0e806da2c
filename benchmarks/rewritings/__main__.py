"""Examine a range of seeds. The exit status is 1 if any gave a false claim, a raw error or a
warning.
"""

import argparse
import sys

from benchmarks.rewritings.report import NAMED_LIMIT, sweep

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rewritings", description=__doc__)
    parser.add_argument("kind", choices=["convex", "integer"])
    parser.add_argument("start", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="one past the last seed")
    parser.add_argument("--methods", nargs="+", help="by default, auto and the others in rotation")
    parser.add_argument("--no-timing", action="store_true", help="do not compare with plain CVXPY")
    parser.add_argument(
        "--time-limit", type=float, default=NAMED_LIMIT, help="seconds for each named method"
    )
    given = parser.parse_args()
    seeds = range(given.start, given.stop)
    sys.exit(not sweep(given.kind, seeds, given.methods, not given.no_timing, given.time_limit))
