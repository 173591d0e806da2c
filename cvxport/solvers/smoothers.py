"""Which smooth stand-in each kind of measure gets."""

from collections.abc import Container

from cvxport.atoms.evar import Entropic
from cvxport.atoms.measure import Measure
from cvxport.data.checks import Array
from cvxport.solvers.descent import Smoother
from cvxport.solvers.master import Master
from cvxport.solvers.tempering import TemperedEntropic


def is_smooth(measure: Measure) -> bool:
    return isinstance(measure, Entropic)


def smoothers_for(master: Master, y: Array, skip: Container[int] = (), sharp: bool = False) -> dict[int, Smoother]:
    """A smoother for each smooth measure, by the number of its term, starting at y. ``sharp`` ones are exact."""
    return {
        number: TemperedEntropic(term.measure, term.argument.at(y), term.unit, sharp)
        for number, term in enumerate(master.terms)
        if isinstance(term.measure, Entropic) and number not in skip
    }
