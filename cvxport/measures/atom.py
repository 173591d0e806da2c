"""The CVXPY atom that carries a measure."""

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
    """What all our atoms share. Each is a convex function of a vector; further arguments only serve
    its model.
    """

    title: str
    _token: str

    @abstractmethod
    def rebuilt(self, args: list[Any]) -> "ScalarAtom":
        """The same function of other arguments."""

    def get_data(self) -> list[str]:
        # CVXPY merges atoms with equal arguments and data. The token stands for all the atom's
        # settings.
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
    """A measure applied to an expression. It has a subclass per cone, as CVXPY looks cones up by
    type.
    """

    def __init__(self, x: Any, measure: Any, token: str = "") -> None:
        self.measure, self.title, self._token = measure, measure.name, token or uuid.uuid4().hex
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
    pass


class SecondOrderAtom(MeasureAtom):
    pass


class ExponentialAtom(MeasureAtom):
    pass


class PowerAtom(MeasureAtom):
    pass


class SemidefiniteAtom(MeasureAtom):
    pass


ATOM_TYPES = {
    "linear": LinearAtom,
    "second-order": SecondOrderAtom,
    "exponential": ExponentialAtom,
    "power": PowerAtom,
    "semidefinite": SemidefiniteAtom,
}
for _cone, _atom in ATOM_TYPES.items():
    _cones = {"linear", _cone} | ({"second-order"} if _cone == "semidefinite" else set())
    register(_atom, _cones)
