"""A tree of source clusters, whose patterns are made from their children's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.leaves import Leaf
from xnfft._forward.operators.fast.patterns import PatternGrid, Refinement, add_shifted, grid_of, refinement, ring_count
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._util.types import Array

# With fewer points, or a smaller radius, children would cost more than they save.
_LEAF_POINTS = 250
_LEAF_RADIUS = 5.0
_CHILD_RADIUS = 0.55


def _bounds(points: Array) -> tuple[Array, float]:
    """The centre and the radius of a sphere around points of shape (3, point)."""
    center = (points.min(axis=1) + points.max(axis=1)) / 2
    offsets = points - center[:, None]
    return center, float(np.sqrt(np.einsum("ij,ij->j", offsets, offsets).max()))


def _pieces(points: Array, members: Array, radius: float) -> Iterator[Array]:
    """Halve the members along their longest side until every piece is within the radius."""
    own = points.take(members, axis=1)
    if len(members) <= _LEAF_POINTS or _bounds(own)[1] <= radius:
        yield members
        return
    along = own[np.argmax(np.ptp(own, axis=1))]
    lower = along <= (along.min() + along.max()) / 2
    for half in (lower, ~lower):
        yield from _pieces(points, members[half], radius)


class Cluster:
    """Some of the source points, which have the shape (3, point). Children and tables are made on first use."""

    def __init__(self, points: Array, accuracy: Accuracy, members: Array | None = None) -> None:
        self._points, self.accuracy = points, accuracy
        self.members = np.arange(points.shape[1]) if members is None else members
        self.center, self.radius = _bounds(points.take(self.members, axis=1))
        self.rings = ring_count(self.radius, accuracy)

    @cached_property
    def children(self) -> list[Cluster]:
        if len(self.members) <= _LEAF_POINTS or self.radius <= _LEAF_RADIUS:
            return []
        pieces = _pieces(self._points, self.members, _CHILD_RADIUS * self.radius)
        return [Cluster(self._points, self.accuracy, members) for members in pieces]

    @cached_property
    def grid(self) -> PatternGrid:
        return grid_of(self.rings, self.accuracy.real)

    @cached_property
    def _leaf(self) -> Leaf:
        return Leaf(self._points.take(self.members, axis=1).T - self.center, self.grid, self.accuracy)

    @cached_property
    def _refinements(self) -> dict[int, Refinement]:
        return {child.rings: refinement(child.rings, self.rings, self.accuracy.real) for child in self.children}

    def zeros(self) -> Array:
        return np.zeros((2, self.rings, 2 * self.rings), self.accuracy.complex)

    def pattern(self, moments: Array, kept: dict[Cluster, Array]) -> Array:
        """The pattern about the centre, from all moments, of shape (point, 6).

        It is also stored in ``kept`` if this cluster is a key there, and so are those of its descendants.
        """
        if self.children:

            def refined(child: Cluster) -> Array:
                return self._refinements[child.rings](child.pattern(moments, kept))

            pattern = self.zeros()
            for child, part in zip(self.children, in_order(refined, self.children), strict=True):
                add_shifted(pattern, part, self.grid, child.center - self.center)
        else:
            pattern = self._leaf.pattern(moments[self.members])
        if self in kept:
            kept[self] = pattern
        return pattern

    def add_adjoint(self, pattern: Array, moments: Array, kept: dict[Cluster, Array]) -> None:
        """Add to the moments the adjoint of ``pattern``, of this pattern and of those kept for descendants."""
        if not self.children:
            moments[self.members] += self._leaf.adjoint(pattern)
            return

        def descend(child: Cluster) -> None:
            shifted = self.zeros()
            add_shifted(shifted, pattern, self.grid, self.center - child.center)
            own = self._refinements[child.rings].adjoint(shifted)
            child.add_adjoint(own + kept[child] if child in kept else own, moments, kept)

        list(in_order(descend, self.children))
