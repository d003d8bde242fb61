"""Weighted electric and magnetic dipoles. By reciprocity they describe probes as well as sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xnfft._geometry.directions import normalized
from xnfft._operators.basis import Basis, Engine
from xnfft._types import Array, Operator

_DIAGONALS = normalized(np.array(list(product((-1.0, 1.0), repeat=3))))


@dataclass(frozen=True, eq=False)
class DipoleSet(Basis):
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
    def single(cls, positions: Array, electric: Array | None = None, magnetic: Array | None = None) -> DipoleSet:
        """One element for each coefficient or sample."""
        electric, magnetic = (np.zeros(positions.shape) if w is None else w for w in (electric, magnetic))
        return cls(positions, electric, magnetic, np.arange(len(positions)), len(positions))

    @classmethod
    def joined(cls, sets: Sequence[DipoleSet]) -> DipoleSet:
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

    @property
    def size(self) -> int:
        return self.count

    def select(self, keep: Array) -> DipoleSet:
        """The coefficients or samples where the mask is true."""
        if keep.all():
            return self
        rows, renumbered = keep[self.owner], np.cumsum(keep) - 1
        patches = None if self.patches is None else self.patches[rows]
        owner = renumbered[self.owner[rows]]
        return DipoleSet(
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

    def matrix(self, receivers: DipoleSet, k: float) -> Array:
        from xnfft._operators.dense import dipole_matrix

        return dipole_matrix(self, receivers, k)

    def operator(self, receivers: DipoleSet, k: float, engine: Engine) -> Operator:
        from xnfft._operators.engines import dipole_operator

        return dipole_operator(self, receivers, k, engine)

    def far_field(self, coefficients: Array, k: float, directions: Array) -> Array:
        from xnfft._operators.far_field import dipole_far_field

        return dipole_far_field(self, coefficients, k, directions)

    def contains(self, points: Array) -> Array:
        areas = np.linalg.norm(self.point_patches, axis=1)
        reach = 0.5 * np.sqrt(areas) + 1e-12
        low, high = self.points.min(axis=0) - 2 * reach.max(), self.points.max(axis=0) + 2 * reach.max()
        candidates = np.flatnonzero(np.all((points >= low) & (points <= high), axis=1))
        inside = np.zeros(len(points), dtype=bool)
        if not candidates.size:
            return inside
        distance, nearest = KDTree(self.points).query(points[candidates])
        height = np.einsum("ij,ij->i", points[candidates] - self.points[nearest], self.point_patches[nearest])
        on_surface = (distance < 1.5 * reach[nearest]) & (np.abs(height) <= 0.5 * reach[nearest] * areas[nearest])
        inside[candidates[on_surface]] = True
        candidates = candidates[~on_surface]
        # The solid angle of a closed surface is 4π from within and 0 from without; an aperture's stays below 2π.
        closed = np.linalg.norm(self.point_patches.sum(axis=0)) < 0.5 * areas.sum()
        for block in np.array_split(candidates, 1 + candidates.size * len(self.points) // 2**20) if closed else ():
            offsets = self.points - points[block, None]
            flux = np.einsum("ijk,jk->ij", offsets, self.point_patches) / np.linalg.norm(offsets, axis=2) ** 3
            inside[block] = flux.sum(axis=1) > 2 * np.pi
        return inside

    def outline(self) -> Array:
        towards = np.vstack([_DIAGONALS, np.eye(3), -np.eye(3)])
        return self.points[np.unique(np.argmax(self.points @ towards.T, axis=0))]
