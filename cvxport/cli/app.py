"""The commands and their arguments. Heavy imports wait until a command runs, so that --help is instant."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cvxport.errors import CvxportError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def overview() -> None:
    """Portfolio optimisation with a proven gap."""


@app.command()
def demo() -> None:
    """Minimise CVaR over a million scenarios, then compare the methods."""
    from cvxport.cli.demo import run_demo

    run_demo()


@app.command()
def optimize(
    file: Annotated[Path, typer.Argument(help="A CSV of prices: dates first, then a column per asset.")],
    risk: Annotated[str, typer.Option(help="cvar, deviation-cvar, evar, mad or lsad.")] = "cvar",
    confidence: Annotated[float, typer.Option(help="0.95 means the worst 5%.")] = 0.95,
    min_return: Annotated[float | None, typer.Option(help="Least mean return per period, as a fraction.")] = None,
    max_weight: Annotated[float | None, typer.Option(help="Largest weight of one asset, as a fraction.")] = None,
    method: Annotated[str, typer.Option(help="The algorithm.")] = "auto",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Find the long-only, fully invested portfolio of least risk."""
    import cvxport as cx
    from cvxport.cli.model import least_risk
    from cvxport.cli.report import print_result
    from cvxport.data.prices import read_prices

    problem, w = least_risk(cx.Scenarios(read_prices(file)), risk, confidence, min_return, max_weight)
    print_result(cx.solve(problem, method), w, risk, as_json)


def main() -> None:
    try:
        app()
    except CvxportError as error:
        sys.exit(f"error: {error}")
