"""The commands and their arguments. Heavy imports wait until a command runs, so that --help is instant."""

import os
import re
import sys
import warnings
from typing import Annotated, Any

import typer

from cvxport.cli.options import Data, Limits, Output, Risk, grouped
from cvxport.cli.text import printable
from cvxport.errors import CvxportError

app = typer.Typer(
    help="Portfolio optimisation with a proven gap.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _commands() -> Any:
    from cvxport.cli import commands

    return commands


@app.command()
def demo() -> None:
    """Minimise CVaR over a million scenarios, then compare the methods."""
    _commands().demo()


@app.command()
@grouped
def optimize(
    data: Data,
    measure: Risk,
    limits: Limits,
    out: Output,
    method: Annotated[str, typer.Option(help="The algorithm.")] = "auto",
    closest_to: Annotated[
        str | None, typer.Option(metavar="FILE|equal", help="Of the best portfolios, the nearest to this.")
    ] = None,
    slack: Annotated[float, typer.Option(help="With --closest-to: 0.01 admits 1% more than the least risk.")] = 0.0,
) -> None:
    """Find the long-only, fully invested portfolio of least risk."""
    _commands().optimize(data, measure, limits, out, method, closest_to, slack)


@app.command()
@grouped
def compare(
    data: Data,
    measure: Risk,
    limits: Limits,
    out: Output,
    method: Annotated[
        list[str] | None, typer.Option(help="A method to try; repeat it. By default, all that fit.")
    ] = None,
) -> None:
    """Solve the problem of optimize with several methods, side by side."""
    _commands().compare(data, measure, limits, out, method)


@app.command()
@grouped
def frontier(
    data: Data,
    measure: Risk,
    limits: Limits,
    out: Output,
    points: Annotated[int, typer.Option(help="How many portfolios.")] = 20,
) -> None:
    """Trace the least risk at each level of mean return."""
    _commands().frontier(data, measure, limits, out, points)


@app.command()
@grouped
def risk(
    data: Data,
    measure: Risk,
    out: Output,
    weights: Annotated[str, typer.Option(metavar="FILE|equal", help="The portfolio: asset, weight.")] = "equal",
) -> None:
    """Measure a given portfolio in every way, and split one measure among its assets."""
    _commands().risk(data, measure, out, weights)


def _with_flags(message: str) -> str:
    """The library's advice, such as missing="drop-rows", in the command line's spelling."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), (match[2] or "").strip('"')
        return f"--no-{name}" if value == "False" else f"--{name}" if value in ("", "True") else f"--{name} {value}"

    names = "|".join([*Data.__annotations__, "confidence"])
    return re.sub(rf"""\b({names})=("[^"]*"|True|False|[\d.]*\d|(?='))?""", flag, message)


def _complain(kind: str, message: object) -> None:
    print(f"{kind}: " + "\n".join(map(printable, _with_flags(str(message)).split("\n"))), file=sys.stderr)


def main() -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            app()
    except (CvxportError, MemoryError, OSError) as error:
        if isinstance(error, BrokenPipeError):  # The reader, such as head, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            _complain("error", str(error) or "out of memory")
        sys.exit(1)
