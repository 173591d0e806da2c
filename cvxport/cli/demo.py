"""Table 2 of Palczewski (2018), and the methods side by side."""

import cvxport as cx
from cvxport.cli.model import least_risk
from cvxport.cli.report import print_result
from cvxport.data.examples import five_indices


def run_demo() -> None:
    print("Minimum CVaR at 95% with a mean return of at least 0.005: five indices, 1,000,000 scenarios\n")
    problem, w = least_risk(five_indices().sample(1_000_000, seed=0), min_return=0.005)
    print_result(cx.solve(problem), w, "cvar")

    print("\nEvery method on 10,000 scenarios\n")
    print(cx.compare(least_risk(five_indices().sample(10_000, seed=0), min_return=0.005)[0]))
