"""A table of dipoles as a basis of sources."""

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.spatial import KDTree

from xnfft._forward.operators.basis import OUTLINE_DIRECTIONS, Basis, Engine
from xnfft._forward.operators.dipole_operator import DipoleOperator
from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._util.types import Array


class DipoleSet(DipoleTable, Basis):
    """The engines load on first use, so that reading a file does not wait for Numba."""

    @property
    def size(self) -> int:
        return self.count

    def matrix(self, receivers: DipoleTable, k: float) -> Array:
        from xnfft._forward.operators.dense import dipole_matrix

        return dipole_matrix(self, receivers, k)

    def operator(self, receivers: DipoleTable, k: float, engine: Engine) -> LinearOperator:
        from xnfft._forward.operators.cuda.operator import cuda_operator
        from xnfft._forward.operators.direct import DirectSum
        from xnfft._forward.operators.fast.field_sum import fast_sum

        if engine.device == "cuda":
            return cuda_operator(self, receivers, k, engine)
        if engine.name == "fast":
            return DipoleOperator(self, receivers, fast_sum(self, receivers, k, engine), engine.complex)
        return DipoleOperator(self, receivers, DirectSum(self.points, receivers.points, k, engine), engine.complex)

    def far_field(self, coefficients: Array, k: float, directions: Array) -> Array:
        from xnfft._forward.operators.dipole_far_field import dipole_far_field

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
        return self.points[np.unique(np.argmax(self.points @ OUTLINE_DIRECTIONS.T, axis=0))]
