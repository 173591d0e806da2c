"""Branch and bound over which k assets to hold, with its own diving and swap heuristics."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxport.conic.solvers.dispatch import DENSE_WIDTH
from cvxport.data.checks import Array
from cvxport.measures.smoothed import can_smooth
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.best_first import best_first
from cvxport.methods.integer.selection.node import BOUND_TOLERANCE, NodeSolver, Relaxed
from cvxport.methods.integer.selection.problem import Selection
from cvxport.proof.integer.choices import FREE, OFF, ON, Gains

#: A node of the tree: the state (ON, OFF or FREE) of each long or short holding, and a warm start.
Node = tuple[Array, Relaxed]

#: The width of the risk's smoothing interval at the root, as a fraction of the risk's typical size.
INITIAL_SMOOTHING = 0.1
#: A child node starts with its parent's smoothing interval times this, up to the root's interval.
CHILD_SMOOTHING_FACTOR = 2
#: The root is solved again, with a larger diagonal for the perspective, once the assets that may
#: still be held are at most this fraction of those that the present diagonal was computed for.
RESTART_FRACTION = 0.85
#: The time that a dive is expected to take, as a multiple of the time up to the root's solution.
#: With less time than that left, the root's solution is rounded first, to have some portfolio.
DIVE_TIME_RATIO = 10
#: Each step of a dive drops one holding, and one more for each this many that are over the limit k.
EXCESS_PER_EXTRA_DROP = 4
#: The relaxation's solution is rounded to its k largest holdings once in this many nodes.
ROUNDING_INTERVAL = 16
#: Once in this many nodes, the local search by swaps runs if the incumbent has improved.
SWAP_INTERVAL = 64
#: The most swaps of one asset for another that one run of the local search tries.
MAX_SWAPS = 200
#: The local search gives up on a portfolio of k assets after k times this many swaps have failed.
SWAPS_PER_HOLDING = 3
#: How many of the most promising assets that are not held the local search tries to swap in.
SWAP_CANDIDATES = 8


def suits_newton(selection: Selection) -> bool:
    """Whether Newton's method can solve the nodes.

    The constraints must be linear, with few enough variables for dense matrices. Each risk measure
    must be in the objective only, and have a smooth model.
    """
    program = selection.program
    is_smooth = all(term.weight > 0 and can_smooth(term.measure) for term in selection.master.terms)
    return program.is_polyhedral and is_smooth and len(np.unique(program.A.indices)) <= DENSE_WIDTH


def first_selection(selection: Selection) -> Array | None:
    """Find an incumbent by diving and swaps, and return a mask of the pieces that it holds."""
    tree = _Tree(selection)
    state, start = tree.root()
    if np.count_nonzero(state == ON) <= selection.count:
        root = tree.solver.solve(state, start, to_optimality=True)
        if root.value < np.inf:
            tree.run_heuristics(state, root)
    return tree.best


def search_selections(selection: Selection, max_nodes: int | None) -> None:
    """Run the tree search, then solve for the best choice of assets again without smoothing."""
    tree = _Tree(selection)
    best_first(selection.search, tree.root(), tree.expand, max_nodes)
    if tree.best is not None and selection.search.seconds_left:
        selection.solve_exactly(tree.best)


class _Tree:
    """The state that the nodes of one search share. A *piece* is an asset's long or short side."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.solver = NodeSolver(selection)
        #: A mask of the pieces that are held in the best portfolio found.
        self.best: Array | None = None
        self.best_value = np.inf
        #: The best portfolio's objective when the local search by swaps last ended.
        self.value_after_swaps = np.inf
        self.nodes_expanded = 0
        self.is_root = True
        self.tried: set[bytes] = set()
        is_diagonal = not (np.diff(selection.program.P.indptr) > 1).any()
        #: How many pieces were possible when the perspective's diagonal was last maximised. It
        #: starts infinite, to force a first restart, or at 0 if P is diagonal and needs none.
        self.pieces_at_restart = 0.0 if is_diagonal else np.inf

    def root(self) -> Node:
        selection = self.selection
        size = len(self.solver.low)
        # Holdings are bounded, but other variables may not be. If there are any, solve without the
        # cardinality limit first, which raises an error if that problem has no solution.
        if size > self.solver.pieces:
            selection.search.require_point(solve_convex(selection.master, selection.program))
        state = np.full(self.solver.pieces, OFF, dtype=np.int8)
        state[selection.possible] = FREE
        state[selection.forced] = ON
        return state, Relaxed(-np.inf, np.zeros(size), INITIAL_SMOOTHING)

    def expand(self, node: Node) -> Iterator[tuple[float, Node | None]]:
        """Solve a node, and yield its children with their lower bounds, as ``best_first`` asks."""
        selection = self.selection
        state, start = node

        # Solve the relaxation. An infeasible node yields nothing.
        count_on = np.count_nonzero(state == ON)
        if count_on > selection.count:
            return
        if count_on == selection.count:
            state = np.where(state == ON, ON, OFF).astype(np.int8)
        is_leaf = not (state == FREE).any()
        relaxed = self.solver.solve(state, start, to_optimality=self.is_root or is_leaf)
        if relaxed.bound == np.inf:
            return
        if self.is_root:
            selection.search.raise_bound(selection.in_user_units(relaxed.bound))

        # Look for a better incumbent, then close the node if it is pruned or nothing is undecided.
        if relaxed.bound < selection.cutoff:
            self.run_heuristics(state, relaxed)
        self.nodes_expanded += 1
        if relaxed.bound < selection.cutoff and is_leaf:
            relaxed.bound = max(relaxed.bound, selection.solve_exactly(state == ON))
        if relaxed.bound >= selection.cutoff or is_leaf:
            yield selection.in_user_units(relaxed.bound), None
            return

        # Fix holdings by reduced costs. Queue the node again if all are fixed, or after a restart.
        state = state.copy()
        if relaxed.tangent is not None:
            bound_of_removed = self._fix_by_reduced_costs(state, relaxed.tangent)
            yield selection.in_user_units(bound_of_removed), None
        if not (state == FREE).any() or (self.is_root and self._restart(state)):
            yield selection.in_user_units(relaxed.bound), (state, relaxed)
            return

        self.is_root = False
        yield from self._branch(state, relaxed)

    def _branch(self, state: Array, relaxed: Relaxed) -> Iterator[tuple[float, Node]]:
        """Branch on the largest free piece, or on the one with the largest gain if all are 0."""
        selection = self.selection
        tangent = relaxed.tangent
        free = np.flatnonzero(state == FREE)
        scores = relaxed.v[free]
        if not scores.any() and tangent is not None:
            scores = tangent.gains[free]
        chosen = free[np.argmax(scores)]

        # Thousands of nodes may be open, so keep their warm-start multipliers in half precision.
        centres = tuple(
            None if each is None else each.astype(np.float16) for each in relaxed.centres
        )
        smoothing = min(CHILD_SMOOTHING_FACTOR * relaxed.smoothing, INITIAL_SMOOTHING)
        start = replace(relaxed, smoothing=smoothing, centres=centres)
        for choice in (OFF, ON):
            child = state.copy()
            self._decide(child, chosen, choice)
            bound = -np.inf if tangent is None else tangent.bound(child, selection.count)
            yield selection.in_user_units(max(bound, relaxed.bound)), (child, start)

    def _restart(self, state: Array) -> bool:
        """Maximise the diagonal again if enough pieces are ruled out. Returns whether it did."""
        remaining = int(np.count_nonzero(state != OFF))
        if remaining > RESTART_FRACTION * self.pieces_at_restart:
            return False
        self.pieces_at_restart = remaining
        self.selection.possible = state != OFF
        self.selection.maximise_diagonal()
        self.solver.split_diagonal()
        return True

    def _decide(self, state: Array, piece: int, choice: int) -> None:
        """Set a piece ON or OFF in place. Holding one side of an asset turns its other side off."""
        if choice == ON:
            state[self.selection.entry == self.selection.entry[piece]] = OFF
        state[piece] = choice

    def _fix_by_reduced_costs(self, state: Array, tangent: Gains) -> float:
        """Fix, in place, each free piece for which the opposite choice would be pruned.

        Returns the least lower bound of the choices that this removes.
        """
        free, is_held, bound_if_reversed = tangent.if_reversed(state, self.selection.count)
        is_fixed = bound_if_reversed >= self.selection.cutoff
        state[free[is_fixed & ~is_held]] = OFF
        for piece in free[is_fixed & is_held]:
            self._decide(state, piece, ON)
        return float(bound_if_reversed[is_fixed].min(initial=np.inf))

    def run_heuristics(self, state: Array, relaxed: Relaxed) -> None:
        """Look for a better incumbent: dive at the first node, and round and swap at intervals."""
        selection = self.selection
        if not self.nodes_expanded:
            self._dive(state, relaxed)

        sizes = relaxed.v[: len(state)]
        is_held = (sizes > 0) | (state == ON)
        meets_minimum = sizes >= selection.least - BOUND_TOLERANCE
        is_feasible = is_held.sum() <= selection.count and meets_minimum[is_held].all()
        if is_feasible or self.is_root or self.nodes_expanded % ROUNDING_INTERVAL == 0:
            self._round(state, relaxed)

        has_improved = self.best_value < self.value_after_swaps
        is_swap_due = has_improved and self.nodes_expanded % SWAP_INTERVAL == 0
        if is_swap_due and relaxed.bound < selection.cutoff:
            self._swap()

    def _dive(self, state: Array, relaxed: Relaxed) -> None:
        """Drop the smallest holdings, a few at a time, and solve again until at most k remain."""
        count = self.selection.count
        search = self.selection.search
        if search.seconds_left < DIVE_TIME_RATIO * (time.perf_counter() - search.started):
            self._round(state, relaxed)
        dive_state = state.copy()
        while True:
            sizes = relaxed.v[: len(state)]
            held = np.flatnonzero((sizes > 0) | (dive_state == ON))
            if len(held) <= count:
                break
            droppable = held[dive_state[held] == FREE]
            drops = 1 + (len(held) - count) // EXCESS_PER_EXTRA_DROP
            dive_state[(sizes == 0) & (dive_state == FREE)] = OFF
            dive_state[droppable[np.argsort(sizes[droppable])[:drops]]] = OFF
            following = self.solver.solve(dive_state, relaxed, to_optimality=True, use_cutoff=False)
            if following.value == np.inf:
                break
            relaxed = following
        self._round(state, relaxed)

    def _round(self, state: Array, relaxed: Relaxed) -> None:
        """Try holding the k largest pieces, counting those that are ON as the largest.

        A piece that is not ON is left out unless it is above half of its minimum holding.
        """
        sizes = relaxed.v[: len(state)]
        largest = np.argsort(-np.where(state == ON, np.inf, sizes))[: max(self.selection.count, 0)]
        held = np.zeros(len(state), dtype=bool)
        held[largest] = ((state == ON) | (sizes > self.selection.least / 2))[largest]
        self._try_holding(held, relaxed)

    def _try_holding(self, held: Array, start: Relaxed) -> bool:
        """Solve with exactly these pieces held. Returns whether the best portfolio improved."""
        selection = self.selection
        key = held.tobytes()
        if key in self.tried:
            return False
        is_long_and_short = len(np.unique(selection.entry[held])) < held.sum()
        if is_long_and_short:
            return False
        self.tried.add(key)
        leaf = self.solver.solve((ON * held).astype(np.int8), start, to_optimality=True)
        if leaf.value < self.best_value and selection.offer(self.solver.to_y.at(leaf.v), held):
            self.best = held
            self.best_value = leaf.value
            self._best_leaf = leaf
            selection.search.step()
            return True
        return False

    def _swap(self) -> None:
        """Local search: exchange one held piece for another, for as long as that improves."""
        swaps_left = MAX_SWAPS
        has_improved = True
        while has_improved and swaps_left > 0 and self.best is not None:
            held = self.best
            leaf = self._best_leaf
            has_improved = False
            for entering, leaving in self._candidate_swaps(held, leaf)[:swaps_left]:
                swaps_left -= 1
                trial = held.copy()
                trial[entering] = True
                trial[leaving] = False
                has_improved = self._try_holding(trial, leaf)
                if has_improved:
                    break
        self.value_after_swaps = self.best_value

    def _candidate_swaps(self, held: Array, leaf: Relaxed) -> list[tuple[int, int]]:
        """Pairs (piece to add, piece to drop), most promising first.

        The pieces to add are ranked by largest gain. The pieces to drop are the smaller half of the
        holdings, smallest first. Pairs are sorted by the sum of the two ranks.
        """
        if leaf.tangent is None:
            return []
        selection = self.selection
        gains = leaf.tangent.gains
        outside = np.flatnonzero(~held & selection.possible & (gains > 0))
        entering = outside[np.argsort(-gains[outside])[:SWAP_CANDIDATES]]
        inside = np.flatnonzero(held & ~selection.forced)
        leaving = inside[np.argsort(leaf.v[inside])[: max(selection.count // 2, 2)]]
        ranks = sorted(np.ndindex(len(entering), len(leaving)), key=sum)
        ranks = ranks[: SWAPS_PER_HOLDING * selection.count]
        return [(int(entering[i]), int(leaving[j])) for i, j in ranks]
