"""The atom behind fees and cardinality: entries that are zero unless a boolean switch is on."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.compat.registry import ConicForm, register
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.measures.atom import ScalarAtom


@dataclass(frozen=True, eq=False)
class Switches:
    """Each *piece* k lets entry[k] of x lie in [start[k], end[k]] while the boolean switch[k] is
    on.

    An entry with pieces is zero when they are all off. The atom's value is charges @ z, for
    switches z.
    """

    name: str
    low: Array
    high: Array
    entry: Array
    switch: Array
    start: Array
    end: Array
    charges: Array
    rules: Any = None  # A matrix and limits: matrix @ z <= limits.
    # The entries that each charged switch stands for, if they are groups.
    members: Array | None = None
    exact: bool = False  # Whether a switch that is on forces its entry away from zero.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def reach(self, limits: Array) -> Any:
        """The matrix that gives, for switches z, the sum of these limits over each entry's pieces
        that are on.
        """
        return sp.csr_array(
            (limits, (self.entry, self.switch)), shape=(len(self.low), len(self.charges))
        )

    def widened(self, factor: float) -> "Switches":
        """The same with the bounds this many times as far from zero. There must be no minimum
        holding.
        """
        ends = {name: factor * getattr(self, name) for name in ("low", "high", "start", "end")}
        ends["low"], ends["high"] = (
            np.minimum(ends["low"], self.low),
            np.maximum(ends["high"], self.high),
        )
        return replace(self, **ends, token=uuid.uuid4().hex)

    def used(self, x: Array, z: Array | None = None) -> Array:
        """Which pieces x needs. Given a solver's switches, its rounding error in x is not taken for
        a trade.
        """
        values = x[self.entry]
        used = ((values > 0) & (self.end > 0)) | ((values < 0) & (self.start < 0))
        if z is not None:
            noise = 1e-8 * max(np.abs(x).max(), min(np.abs([self.low, self.high]).max(), 1e-2))
            used &= (z[self.switch] > 0.5) | (np.abs(values) > noise)
        return used

    def needed(self, x: Array, z: Array | None = None) -> Array:
        """The switches that x needs."""
        used = self.used(x, z)
        on = np.bincount(self.switch, used, len(self.charges)) > 0
        if self.members is not None:
            on[-len(self.members) :] = self.members @ np.bincount(self.entry, used, len(x)) > 0
        return on.astype(float)

    def excess(self, x: Array) -> Array:
        """How far each entry of x is outside its bounds, or short of a minimum holding."""
        excess, used = np.maximum(self.low - x, x - self.high).clip(0), self.used(x)
        beyond_piece = np.maximum(self.start - x[self.entry], x[self.entry] - self.end)
        np.maximum.at(excess, self.entry[used], beyond_piece[used])
        return excess

    def __call__(self, x: cp.Expression) -> cp.Expression:
        if not x.is_affine():
            raise InputError(f"{self.name} needs an affine expression, such as weights or trades")
        if x.variables():
            return OnOff(
                x,
                cp.Variable(max(len(self.charges), 1), boolean=True, name=f"{self.name}_switches"),
                self,
            )
        return Defined(self.name, x, cp.Constant(0), self.of_numbers)

    def of_numbers(self, x: Array) -> float:
        """The value for plain numbers, which are measured and not constrained."""
        outside = np.flatnonzero(np.maximum(self.low - x, x - self.high) > 1e-9 * np.abs(x).max())
        if outside.size:
            raise InputError(
                f"{self.name} was given {x[outside[0]]:g}, which is outside its bounds"
            )
        return float(self.charges @ self.needed(x))


class OnOff(ScalarAtom):
    """Its value is worked out from x, so a switch that a solver left on for nothing is not counted."""

    def __init__(self, x: cp.Expression, z: cp.Expression, switches: Switches) -> None:
        self.switches, self.title, self._token = switches, switches.name, switches.token
        super().__init__(x, z)

    def rebuilt(self, args: list[Any]) -> "OnOff":
        return OnOff(args[0], args[1], self.switches)

    def numeric(self, values: list[Any]) -> float:
        return np.float64(self.switches.charges @ self.switches.needed(*values))

    def is_atom_concave(self) -> bool:
        return self.switches.exact

    def conic_form(self, x: cp.Expression, z: cp.Expression) -> ConicForm:
        switches = self.switches
        constraints = [x >= switches.low, x <= switches.high]
        if not len(switches.charges):
            return cp.sum(z), [*constraints, z == 0]
        switched = np.unique(switches.entry)
        constraints.append(x[switched] >= switches.reach(switches.start)[switched] @ z)
        constraints.append(x[switched] <= switches.reach(switches.end)[switched] @ z)
        if switches.rules is not None:
            constraints.append(switches.rules[0] @ z <= switches.rules[1])
        return switches.charges @ z, constraints

    def __ge__(self, other: Any) -> cp.Constraint:
        return cp.Expression.__ge__(self._forcing(other), other)

    def __eq__(self, other: Any) -> cp.Constraint:
        return cp.Expression.__eq__(self._forcing(other), other)

    __hash__ = ScalarAtom.__hash__

    def _forcing(self, other: Any) -> "OnOff":
        if self.title == "cardinality" and not self.switches.exact:
            raise InputError(
                f"asking for at least or exactly {other} holdings needs a minimum holding, or a"
                " position of 1e-12 would count; pass min_holding= to cardinality"
            )
        return self


class Defined(ScalarAtom):
    """A nonnegative function of x whose value comes from NumPy, and whose model is the least value
    of ``model``.
    """

    def __init__(
        self, title: str, x: Any, model: Any, function: Callable[[Array], float], token: str = ""
    ) -> None:
        self.title, self.function, self._token = title, function, token or uuid.uuid4().hex
        super().__init__(x, model)

    def rebuilt(self, args: list[Any]) -> "Defined":
        return Defined(self.title, args[0], args[1], self.function, self._token)

    def numeric(self, values: list[Any]) -> float:
        return np.float64(self.function(values[0]))

    def is_incr(self, idx: int) -> bool:
        return idx == 1

    def conic_form(self, x: cp.Expression, model: cp.Expression) -> ConicForm:
        return (cp.Constant(self.function(x.value)) if x.is_constant() else model), []


for _atom in (OnOff, Defined):
    register(_atom, ["linear"])
