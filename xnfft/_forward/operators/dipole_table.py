"""Weighted electric and magnetic dipoles. By reciprocity they describe probes as well as sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from xnfft._util.types import Array


@dataclass(frozen=True, eq=False)
class DipoleTable:
    """A table of elements, each of which belongs to one coefficient (as a source) or one sample (as a receiver).

    A source element with coefficient c has the far field c·(e − (e·u)u − u × m)·exp(jk u·position) in the
    direction u, so its current moments are I·l = 4πj·c·e/(ηk) and K·l = 4πj·c·m/k.
    A receiving element reads e·E + m·ηH, with no conjugate.

    Attributes
    ----------
    positions, electric, magnetic
        Shape (element, 3). Only receivers may have complex weights.
    owner
        The coefficient or sample of each element.
    count
        The number of coefficients or samples.
    patches
        For sources on a surface: outward normal times area of the piece that the element's position stands for.
    """

    positions: Array
    electric: Array
    magnetic: Array
    owner: Array
    count: int
    patches: Array | None = None

    @classmethod
    def single(cls, positions: Array, electric: Array | None = None, magnetic: Array | None = None) -> Self:
        """One element for each coefficient or sample."""
        electric, magnetic = (np.zeros(positions.shape) if w is None else w for w in (electric, magnetic))
        return cls(positions, electric, magnetic, np.arange(len(positions)), len(positions))

    @classmethod
    def joined(cls, sets: Sequence[Self]) -> Self:
        """The coefficients or samples of several sets, one after the other."""
        if len(sets) == 1:
            return sets[0]
        starts = np.cumsum([0, *(own.count for own in sets)])
        return cls(
            np.vstack([own.positions for own in sets]),
            np.vstack([own.electric for own in sets]),
            np.vstack([own.magnetic for own in sets]),
            np.concatenate([own.owner + start for own, start in zip(sets, starts, strict=False)]),
            int(starts[-1]),
        )

    def select(self, keep: Array) -> Self:
        """The coefficients or samples where the mask is true."""
        if keep.all():
            return self
        rows, renumbered = keep[self.owner], np.cumsum(keep) - 1
        patches = None if self.patches is None else self.patches[rows]
        owner = renumbered[self.owner[rows]]
        return type(self)(
            self.positions[rows], self.electric[rows], self.magnetic[rows], owner, int(keep.sum()), patches
        )

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        order = np.lexsort(self.positions.T)
        starts = np.ones(order.size, dtype=bool)
        starts[1:] = np.diff(self.positions[order], axis=0).any(axis=1)
        point_of = np.empty_like(order)
        point_of[order] = np.cumsum(starts) - 1
        return order[starts], point_of

    @cached_property
    def points(self) -> Array:
        """The distinct positions. Elements that share one share the costly part of every sum."""
        return self.positions[self._distinct[0]]

    @property
    def point_of(self) -> Array:
        """The index in ``points`` of each element."""
        return self._distinct[1]

    @property
    def point_patches(self) -> Array:
        return np.zeros(self.points.shape) if self.patches is None else self.patches[self._distinct[0]]

    @cached_property
    def moment_maps(self) -> tuple[sparse.csr_array | None, sparse.csr_array | None]:
        """Sparse maps from coefficients to electric and magnetic moments, flat in the order (axis, point).

        A kind that no element has is None.
        """

        def moment_map(weights: Array) -> sparse.csr_array | None:
            element, axis = np.nonzero(weights)
            rows = axis * len(self.points) + self.point_of[element]
            entries = (weights[element, axis], (rows, self.owner[element]))
            return sparse.csr_array(entries, shape=(3 * len(self.points), self.count)) if element.size else None

        return moment_map(self.electric), moment_map(self.magnetic)

    def moments(self, coefficients: Array) -> tuple[Array | None, Array | None]:
        """Electric and magnetic moments of shape (3, point, ...)."""
        shape = (3, len(self.points), *coefficients.shape[1:])
        electric, magnetic = (None if m is None else (m @ coefficients).reshape(shape) for m in self.moment_maps)
        return electric, magnetic

    def read(self, electric: Array | None, magnetic: Array | None) -> Array:
        """The transpose of ``moments``: what each owner reads from E and ηH of shape (3, point)."""
        readings = np.zeros(self.count, dtype=complex)
        for weights, field in zip(self.moment_maps, (electric, magnetic), strict=True):
            if weights is not None and field is not None:
                readings += weights.T @ field.reshape(-1)
        return readings
