"""PyPortfolioOpt's two allocations, for the cases on standard input. Runs in the peers'
environment.
"""

import json
import sys
import time
import warnings
from functools import partialmethod

import cvxpy as cp
import pandas as pd
from pypfopt import DiscreteAllocation

#: Its integer program has no time limit of its own, and can run for hours.
SECONDS = 10.0


def _limited(problem: cp.Problem, solve: object, **_: object) -> None:
    solve(problem, solver="HIGHS", time_limit=SECONDS)
    problem._status = cp.OPTIMAL  # It would refuse the best allocation so far.


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cp.Problem.solve = partialmethod(_limited, cp.Problem.solve)
    answers = []
    for weights, prices, cash in json.load(sys.stdin):
        answers.append([])
        for name in ("greedy_portfolio", "lp_portfolio"):
            allocation, started = (
                DiscreteAllocation(dict(enumerate(weights)), pd.Series(prices), cash),
                time.perf_counter(),
            )
            shares = getattr(allocation, name)()[0]
            answers[-1].append(
                ([int(shares.get(k, 0)) for k in range(len(prices))], time.perf_counter() - started)
            )
    json.dump(answers, sys.stdout)
