"""Printing results."""

import json

import cvxport as cx


def print_result(result: cx.Result, w: cx.Weights, risk: str, as_json: bool = False) -> None:
    weights = result[w]
    if as_json:
        facts = {name: getattr(result, name) for name in ("value", "bound", "gap", "status", "method")}
        print(json.dumps({"weights": {str(asset): weight for asset, weight in weights.items()}, **facts}, indent=2))
        return
    width = max(len(str(asset)) for asset in weights.index)
    for asset, weight in weights.items():
        print(f"{asset!s:{width}}  {weight:8.2%}")
    print(f"\n{risk} {result.value:.8f}\n{result}")
