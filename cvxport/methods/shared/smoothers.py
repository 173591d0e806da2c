"""Which smooth stand-in each kind of measure gets."""

from collections.abc import Container

from cvxport.atoms.evar import Entropic
from cvxport.atoms.partial_moment import ShortfallNorm
from cvxport.data.checks import Array
from cvxport.measures.entropic.tempering import TemperedEntropic
from cvxport.measures.measure import Measure
from cvxport.methods.shared.descent import Smoother
from cvxport.methods.shared.master import Master


class _Itself:
    """For a measure that is smooth as it is."""

    def __init__(self, measure: ShortfallNorm) -> None:
        self.value, self.quadratic = measure.value, measure.quadratic

    def advance(self, x: Array, whole: bool) -> None:
        """There is nothing to sharpen."""


def is_smooth(measure: Measure) -> bool:
    return isinstance(measure, Entropic | ShortfallNorm)


def smoothers_for(master: Master, y: Array, skip: Container[int] = (), sharp: bool = False) -> dict[int, Smoother]:
    """A smoother for each smooth measure, by the number of its term, starting at y. ``sharp`` ones are exact."""
    smoothers: dict[int, Smoother] = {}
    for number, term in enumerate(master.terms):
        if isinstance(term.measure, Entropic) and number not in skip:
            smoothers[number] = TemperedEntropic(term.measure, term.argument.at(y), term.unit, sharp)
        elif isinstance(term.measure, ShortfallNorm) and number not in skip:
            smoothers[number] = _Itself(term.measure)
    return smoothers
