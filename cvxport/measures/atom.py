"""The CVXPY atom that stands for measure(x) in a user's expression."""

import uuid
from abc import abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from cvxport.compat.registry import ConicForm, register
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.measures.checked import as_cut


class ScalarAtom(Atom):
    """The base of all cvxport atoms: a convex, scalar function of the vector in the first argument.

    Any further arguments are used only in the atom's conic form, and do not affect its value.
    """

    title: str
    _token: str

    @abstractmethod
    def rebuilt(self, args: list[Any]) -> "ScalarAtom":
        """The same function of other arguments."""

    def get_data(self) -> list[str]:
        # CVXPY merges atoms whose arguments and data are equal. The token is a unique id, shared
        # only with copies, so that atoms with different settings are never merged.
        return [self._token]

    def copy(self, args: list[Any] | None = None, id_objects: dict[int, Any] | None = None) -> Any:
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        return self.rebuilt(args or self.args)

    def name(self) -> str:
        return f"{self.title}({self.args[0].name()})"

    def _value_impl(self) -> Any:
        values = [argument._value_impl() for argument in self.args]
        return None if values[0] is None else self.numeric(values)

    def _grad(self, values: list[Array]) -> list[Any]:
        return [None] * len(values)

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False


class MeasureAtom(ScalarAtom):
    """A measure applied to a CVXPY expression.

    There is one subclass for each cone, since CVXPY finds the cones of an atom from its type.
    """

    def __init__(self, x: Any, measure: Any, token: str = "") -> None:
        self.measure = measure
        self.title = measure.name
        self._token = token or uuid.uuid4().hex
        super().__init__(x)
        if self.args[0].ndim != 1:
            raise InputError(f"{measure.name} needs a vector, but got shape {self.args[0].shape}")

    def rebuilt(self, args: list[Any]) -> "MeasureAtom":
        return type(self)(args[0], self.measure, self._token)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        form = self.measure.conic_form(x)
        if not (isinstance(form, tuple | list) and len(form) == 2):
            raise InputError(
                f"the conic_form of {self.title} must return an expression and a list of"
                " constraints"
            )
        return form[0], form[1]

    def numeric(self, values: list[Array]) -> float:
        return np.float64(self.measure.value(np.asarray(values[0], dtype=float)))

    def _grad(self, values: list[Array]) -> list[Any]:
        x = np.asarray(values[0], dtype=float)
        return [sp.csc_array(as_cut(self.title, self.measure.cut(x), len(x)).slope[:, None])]

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.measure.nonnegative, False

    def is_incr(self, idx: int) -> bool:
        return self.measure.increasing


class LinearAtom(MeasureAtom):
    """A measure whose conic form is a linear program."""


class SecondOrderAtom(MeasureAtom):
    """A measure whose conic form has second-order cones."""


class ExponentialAtom(MeasureAtom):
    """A measure whose conic form has exponential cones."""


class PowerAtom(MeasureAtom):
    """A measure whose conic form has power cones."""


class SemidefiniteAtom(MeasureAtom):
    """A measure whose conic form has semidefinite cones, and perhaps second-order ones."""


#: The class of atom for each value of ``Measure.cone``.
ATOM_TYPES = {
    "linear": LinearAtom,
    "second-order": SecondOrderAtom,
    "exponential": ExponentialAtom,
    "power": PowerAtom,
    "semidefinite": SemidefiniteAtom,
}
# Tell CVXPY which cones each class of atom needs, so that it can choose a solver.
for _cone, _atom in ATOM_TYPES.items():
    _cones = {"linear", _cone}
    if _cone == "semidefinite":
        _cones.add("second-order")
    register(_atom, _cones)
