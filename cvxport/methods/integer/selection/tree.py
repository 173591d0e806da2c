"""Branch and bound over which k assets to hold."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxport.conic.solvers.dispatch import DENSE_WIDTH
from cvxport.data.checks import Array
from cvxport.measures.smoothed import can_smooth
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.best_first import best_first
from cvxport.methods.integer.selection.node import ROW_ERROR, NodeSolver, Relaxed
from cvxport.methods.integer.selection.problem import Selection
from cvxport.proof.integer.choices import FREE, OFF, ON

Node = tuple[Array, Relaxed]

#: The smoothing that the root starts from, and the most swaps to try on a new best portfolio.
SOFTNESS, SWAPS = 0.1, 200
#: The root is solved again with a new diagonal once no more than this share of its pieces is left.
RESTART = 0.85
#: A dive may take this many times as long as the root. With less time than that left, the root is
#: rounded first.
DIVE_TIME = 10


def suits_newton(selection: Selection) -> bool:
    """Whether the constraints are linear, and the measures are all in the objective."""
    program, terms = selection.program, selection.master.terms
    is_smooth = all(term.price > 0 and can_smooth(term.measure) for term in terms)
    return program.is_polyhedral and is_smooth and len(np.unique(program.A.indices)) <= DENSE_WIDTH


def first_selection(selection: Selection) -> Array | None:
    """The pieces of a good portfolio, by diving and swaps. The portfolio is offered."""
    tree = _Tree(selection)
    state, start = tree.root()
    if (
        np.count_nonzero(state == ON) <= selection.count
        and (root := tree.solver.solve(state, start, True)).value < np.inf
    ):
        tree.look_for_points(state, root)
    return tree.best


def search_selections(selection: Selection, max_nodes: int | None) -> None:
    tree = _Tree(selection)
    best_first(selection.search, tree.root(), tree.expand, max_nodes)
    if tree.best is not None and selection.search.seconds_left:
        selection.solve_exactly(tree.best)


class _Tree:
    def __init__(self, selection: Selection) -> None:
        self.selection, self.solver = selection, NodeSolver(selection)
        self.best: Array | None = None
        self.best_value, self.expanded, self.swapped_at = np.inf, 0, np.inf
        self.is_root, is_coupled = True, (np.diff(selection.program.P.indptr) > 1).any()
        # How many pieces the diagonal was chosen for.
        self.diagonal_size = np.inf if is_coupled else 0.0
        self.tried: set[bytes] = set()

    def root(self) -> Node:
        selection = self.selection
        # The pieces are bounded, but the other variables may not be.
        if len(self.solver.low) > self.solver.pieces:
            selection.search.require_point(solve_convex(selection.master, selection.program))
        state = np.where(selection.forced, ON, np.where(selection.possible, FREE, OFF)).astype(
            np.int8
        )
        return state, Relaxed(-np.inf, np.zeros(len(self.solver.low)), SOFTNESS)

    def expand(self, node: Node) -> Iterator[tuple[float, Node | None]]:
        selection, (state, start) = self.selection, node
        in_units, count = selection.in_user_units, selection.count
        if np.count_nonzero(state == ON) > count:
            return
        if np.count_nonzero(state == ON) == count:
            state = np.where(state == ON, ON, OFF).astype(np.int8)
        relaxed = self.solver.solve(state, start, patient=self.is_root or not (state == FREE).any())
        if relaxed.bound == np.inf:
            return
        if self.is_root:
            selection.search.raise_bound(in_units(relaxed.bound))
        if relaxed.bound < selection.cutoff:
            self.look_for_points(state, relaxed)
        self.expanded += 1
        if relaxed.bound < selection.cutoff and not (state == FREE).any():
            relaxed.bound = max(relaxed.bound, selection.solve_exactly(state == ON))
        if relaxed.bound >= selection.cutoff or not (state == FREE).any():
            yield in_units(relaxed.bound), None
            return

        state = state.copy()
        if relaxed.tangent is not None:
            yield in_units(self._fix(state, relaxed)), None
        free = np.flatnonzero(state == FREE)
        if not len(free) or (self.is_root and self._restart(state)):
            yield in_units(relaxed.bound), (state, relaxed)
            return
        self.is_root, sizes = False, relaxed.v[free]
        chosen = free[
            np.argmax(
                sizes if sizes.any() or relaxed.tangent is None else relaxed.tangent.gains[free]
            )
        ]
        # Thousands of nodes may wait, and a rough centre is a good enough start.
        centres = tuple(
            None if each is None else each.astype(np.float16) for each in relaxed.centres
        )
        start = replace(relaxed, softness=min(2 * relaxed.softness, SOFTNESS), centres=centres)
        for choice in (OFF, ON):
            child = self._set(state.copy(), chosen, choice)
            bound = -np.inf if relaxed.tangent is None else relaxed.tangent.bound(child, count)
            yield in_units(max(bound, relaxed.bound)), (child, start)

    def _restart(self, state: Array) -> bool:
        """At the root: take a larger diagonal, if enough assets have been ruled out since the last.
        Tell if so.
        """
        left = int(np.count_nonzero(state != OFF))
        if left > RESTART * self.diagonal_size:
            return False
        self.selection.possible, self.diagonal_size = state != OFF, left
        self.selection.strengthen()
        self.solver.split_diagonal()
        return True

    def _set(self, state: Array, piece: int, choice: int) -> Array:
        if choice == ON:  # The other side of the same asset goes off.
            state[self.selection.entry == self.selection.entry[piece]] = OFF
        state[piece] = choice
        return state

    def _fix(self, state: Array, relaxed: Relaxed) -> float:
        """Decide the pieces whose other choice is already beyond the cutoff. Return the least bound
        given up.
        """
        assert relaxed.tangent is not None
        free, inside, otherwise = relaxed.tangent.if_reversed(state, self.selection.count)
        decided = otherwise >= self.selection.cutoff
        state[free[decided & ~inside]] = OFF
        for piece in free[decided & inside]:
            self._set(state, piece, ON)
        return float(otherwise[decided].min(initial=np.inf))

    def look_for_points(self, state: Array, relaxed: Relaxed) -> None:
        count, sizes = self.selection.count, relaxed.v[: len(state)]
        if not self.expanded:  # Dive: drop the smallest holdings a few at a time.
            search = self.selection.search
            if search.seconds_left < DIVE_TIME * (time.perf_counter() - search.started):
                self._try(self._largest(state, sizes), relaxed)
            diving, point = state.copy(), relaxed
            while (
                held := np.flatnonzero((point.v[: len(state)] > 0) | (diving == ON))
            ).size > count:
                droppable = held[diving[held] == FREE]
                diving[(point.v[: len(state)] == 0) & (diving == FREE)] = OFF
                diving[
                    droppable[np.argsort(point.v[droppable])[: 1 + (len(held) - count) // 4]]
                ] = OFF
                following = self.solver.solve(diving, point, patient=True, prunes=False)
                if following.value == np.inf:
                    break
                point = following
            self._try(self._largest(state, point.v[: len(state)]), point)
        is_held = (sizes > 0) | (state == ON)
        is_whole = (
            is_held.sum() <= count and (sizes >= self.selection.least - ROW_ERROR)[is_held].all()
        )
        if is_whole or self.is_root or self.expanded % 16 == 0:
            self._try(self._largest(state, sizes), relaxed)
        if (
            self.expanded % 64 == 0
            and self.best_value < self.swapped_at
            and relaxed.bound < self.selection.cutoff
        ):
            self._swap(relaxed)

    def _largest(self, state: Array, sizes: Array) -> Array:
        order = np.argsort(-np.where(state == ON, np.inf, sizes))[: max(self.selection.count, 0)]
        held = np.zeros(len(state), dtype=bool)
        held[order] = ((state == ON) | (sizes > self.selection.least / 2))[order]
        return held

    def _try(self, held: Array, near: Relaxed) -> bool:
        """Solve for the best portfolio of exactly these pieces. Tell whether it is the best so far."""
        if held.tobytes() in self.tried or len(np.unique(self.selection.entry[held])) < held.sum():
            return False
        self.tried.add(held.tobytes())
        leaf = self.solver.solve((ON * held).astype(np.int8), near, patient=True)
        if leaf.value < self.best_value and self.selection.offer(self.solver.to_y.at(leaf.v), held):
            self.best, self.best_value, self._leaf = held, leaf.value, leaf
            self.selection.search.step()
            return True
        return False

    def _swap(self, near: Relaxed) -> None:
        """Local search: bring in the most promising piece, and drop whichever holding is then the
        smallest.
        """
        budget, improved = SWAPS, True
        while improved and budget > 0 and self.best is not None and self._leaf.tangent is not None:
            held, leaf, improved = self.best, self._leaf, False
            outside = np.flatnonzero(
                ~held & self.selection.possible & (self._leaf.tangent.gains > 0)
            )
            entering = outside[np.argsort(-self._leaf.tangent.gains[outside])[:8]]
            inside = np.flatnonzero(held & ~self.selection.forced)
            leaving = inside[np.argsort(leaf.v[inside])[: max(self.selection.count // 2, 2)]]
            for new, old in sorted(np.ndindex(len(entering), len(leaving)), key=sum)[
                : min(budget, 3 * self.selection.count)
            ]:
                budget -= 1
                trial = held.copy()
                trial[entering[new]], trial[leaving[old]] = True, False
                if improved := self._try(trial, leaf):
                    break
        self.swapped_at = self.best_value
