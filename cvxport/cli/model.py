"""The problem that the command line's flags describe."""

import cvxpy as cp

import cvxport as cx
from cvxport.data.checks import confidence_level, number, one_of


def least_risk(
    scenarios: cx.Scenarios,
    risk: str = "cvar",
    confidence: float = 0.95,
    min_return: float | None = None,
    max_weight: float | None = None,
) -> tuple[cp.Problem, cx.Weights]:
    w, confidence = cx.Weights(scenarios.assets), confidence_level(confidence)
    measures = {
        "cvar": lambda: cx.cvar(w, scenarios, confidence),
        "deviation-cvar": lambda: cx.deviation_cvar(w, scenarios, confidence),
        "evar": lambda: cx.evar(w, scenarios, confidence),
        "mad": lambda: cx.mad(w, scenarios),
        "lsad": lambda: cx.lsad(w, scenarios),
    }
    constraints = [(cp.sum(w) == 1).set_label("fully invested"), (w >= 0).set_label("long only")]
    if min_return is not None:
        floor = cx.expected_return(w, scenarios) >= number(min_return, "--min-return")
        constraints.append(floor.set_label("--min-return"))
    if max_weight is not None:
        constraints.append((w <= number(max_weight, "--max-weight", 0, 1)).set_label("--max-weight"))
    measure = measures[one_of(risk.lower().replace("_", "-"), "--risk", measures)]()
    return cp.Problem(cp.Minimize(measure), constraints), w
