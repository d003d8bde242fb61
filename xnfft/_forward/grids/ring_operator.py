"""The product from the sources to the samples of a ring grid, by way of the far field."""

from typing import Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.grids.hull import Directions, Order
from xnfft._forward.grids.ring_grid import RingGrid
from xnfft._forward.grids.ring_modes import Slots
from xnfft._forward.operators.wave_harmonics import cartesian_map
from xnfft._forward.operators.wave_set import WaveSet
from xnfft._forward.operators.wave_sums import AngularSeries
from xnfft._util.types import Array

_WAVE_ACCURACY = 1e-7


class Pattern(Protocol):
    """Between columns of unknowns and their far fields on ``Directions``, flat in (φ, component, θ)."""

    def forward(self, unknowns: Array) -> Array: ...

    def adjoint(self, fields: Array) -> Array: ...


class WavePattern:
    """That of spherical waves, about any centre."""

    def __init__(self, waves: WaveSet, prior: Array, grid: RingGrid, directions: Directions, k: float) -> None:
        local = spherical_frame(directions.theta, directions.phi[:, None])
        radial, *tangents = (vectors[..., np.argsort(grid.axes)] for vectors in local)
        shift = np.exp(1j * k * radial @ (waves.center - grid.origin))
        self._readings = np.stack(tangents, axis=1) * shift[:, None, :, None]
        self._series = AngularSeries(waves.degree + 1, radial.reshape(-1, 3), _WAVE_ACCURACY)
        self._harmonics, self._prior = cartesian_map(waves.degree), prior[:, None]

    def forward(self, unknowns: Array) -> Array:
        harmonics = (self._harmonics @ (self._prior * unknowns)).reshape(3, -1, unknowns.shape[1]).swapaxes(0, 1)
        meridians, _, rings, _ = self._readings.shape
        fields = self._series.forward(harmonics.reshape(len(harmonics), -1)).reshape(3, -1, meridians, rings)
        return np.einsum("ptra,acpr->ptrc", self._readings, fields).reshape(-1, unknowns.shape[1])

    def adjoint(self, fields: Array) -> Array:
        columns = fields.shape[1]
        cartesian = np.einsum("ptra,ptrc->acpr", self._readings, fields.conj().reshape(*self._readings.shape[:3], -1))
        harmonics = self._series.transposed(cartesian.reshape(3 * columns, -1)).reshape(-1, 3, columns).swapaxes(0, 1)
        return self._prior * (self._harmonics.T @ harmonics.reshape(-1, columns)).conj()


class RingOperator(LinearOperator):
    """Unknowns to samples, in single precision."""

    def __init__(
        self, grid: RingGrid, directions: Directions, orders: list[Order], pattern: Pattern, size: int, k: float
    ) -> None:
        super().__init__(np.dtype(np.complex64), (grid.ring.size, size))
        self._axes, self._k = grid.axes, k
        self.pattern, self._slots, self._directions = pattern, Slots(grid, np.complex64), directions
        self._blocks = [
            ((int(own.hand < 0), own.order, own.rows), own.order % grid.slots, own.transfer.astype(np.complex64))
            for own in orders
        ]

    def _matmat(self, unknowns: Array) -> Array:
        return self._read(self.pattern.forward(unknowns.astype(np.complex64)))

    def gradient(self, unknowns: Array) -> Array:
        """Of shape (3, sample). To move the probe is to move the sources back, which tilts their far field's phase."""
        directions = self._directions
        radial = spherical_frame(directions.theta, directions.phi[:, None, None])[0][..., np.argsort(self._axes)]
        fields = self.pattern.forward(unknowns[:, None].astype(np.complex64))
        tilted = -1j * self._k * radial * fields.reshape(directions.meridians, 2, -1, 1)
        return self._read(tilted.reshape(-1, 3)).T

    def _read(self, fields: Array) -> Array:
        far = self._directions.to_hands(fields.astype(np.complex64, copy=False))
        near = np.zeros((*self._slots.shape, fields.shape[1]), np.complex64)
        for rows, alias, transfer in self._blocks:
            near[alias] += transfer @ far[rows]
        return self._slots.samples(near).astype(complex)

    def _rmatvec(self, samples: Array) -> Array:
        return self._rmatmat(samples.reshape(-1, 1))  # SciPy 1.15.0 does not fall back on it

    def _rmatmat(self, samples: Array) -> Array:
        directions, near = self._directions, self._slots.adjoint(samples.astype(np.complex64)).conj()
        far = np.zeros((2, directions.meridians, directions.rings, samples.shape[1]), np.complex64)
        for rows, alias, transfer in self._blocks:
            far[rows] = transfer.T @ near[alias]
        return self.pattern.adjoint(directions.from_hands(far.conj())).astype(complex) * (2 / directions.meridians)
