"""Outgoing spherical waves at scattered points.

Each Cartesian component of a field solves the scalar wave equation. So if its far field has the harmonics a_lm, it is
exp(−jr)/r · Σ a_lm·R_l(r)·Y_lm outside the sources, where R_l is the Bessel polynomial of 1/(jr). Within a shell the
R_l span few dimensions. Each of those is a layer: a pattern on the grid, with a weight that depends on r alone.
"""

from collections.abc import Iterator

import numpy as np

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.gridding import Stencil, table_nodes, table_positions
from xnfft._forward.operators.fast.harmonics import Harmonics
from xnfft._forward.operators.kernels import kernel
from xnfft._util.types import Array


def radial_phase(rings: int, distances: Array) -> Array:
    """How far the highest degree lags behind the lowest, at distances of at least ``rings``."""
    sine = np.minimum(rings / distances, 1)
    return rings * (np.arcsin(sine) - sine / (1 + np.sqrt(1 - sine**2)))


def shell_numbers(phases: Array, thickness: float) -> Array:
    """Sort radial phases into equal shells of at most this thickness."""
    span = np.ptp(phases) * (1 + 1e-9) + 1e-300
    return ((phases - phases.min()) * (np.ceil(span / thickness) / span)).astype(int)


def _bessel_polynomials(count: int, inverse_distances: Array) -> Array:
    z = -1j * inverse_distances
    values = np.ones((count, z.size), dtype=complex)
    values[1] += z
    for degree in range(1, count - 1):
        values[degree + 1] = values[degree - 1] + (2 * degree + 1) * z * values[degree]
    return values


def _layers(rings: int, nearest: float, farthest: float, accuracy: Accuracy) -> tuple[Array, Array]:
    """Factors of R_l(r) of the shapes (l, layer) and (node, layer), on table nodes that are even in 1/r."""
    span = 1 / nearest - 1 / farthest
    phase = span * rings**2 / (1 + np.sqrt(max(0, 1 - (rings / nearest) ** 2)))
    radial = _bessel_polynomials(rings, 1 / farthest + span * table_nodes(phase, accuracy))
    count = radial.shape[1]
    picked = np.unique(np.rint((count - 1) * np.sin(np.linspace(0, np.pi / 2, int(phase / 2) + 24)) ** 2).astype(int))
    basis, strengths, _ = np.linalg.svd(radial[:, picked], full_matrices=False)
    basis = basis[:, strengths > accuracy.step * np.linalg.norm(strengths)]
    return basis, radial.T @ basis.conj()


class Patch:
    """The targets in one hemisphere of one shell. ``members`` are their indices, in the order of the values."""

    def __init__(
        self, harmonics: Harmonics, members: Array, offsets: Array, distances: Array, accuracy: Accuracy
    ) -> None:
        self._harmonics, self._complex = harmonics, accuracy.complex
        self._south = bool(offsets[0, 2] < 0)
        radial, table = _layers(harmonics.rings, distances.min(), distances.max(), accuracy)
        self._radial = radial.astype(accuracy.complex)
        inverse = 1 / distances
        depths = table_positions((inverse - inverse.min()) / (np.ptp(inverse) or 1), table)
        rows, columns = harmonics.grid.places(offsets * (1, 1, -1) if self._south else offsets)
        self._first_row = int(rows.min())
        self._stencil = Stencil(np.stack([rows - self._first_row, columns, depths]), table, harmonics.grid.window)
        self.members = members[self._stencil.order]
        self._factors = (inverse * np.exp(-1j * distances))[self._stencil.order, None].astype(accuracy.complex)

    def _mirrored(self, coefficients: Array) -> Array:
        return self._harmonics.mirror[:, None] * coefficients if self._south else coefficients

    def fields(self, coefficients: Array) -> Array:
        """Values of shape (member, component), from the harmonics of the far field."""
        layered = np.empty((len(coefficients), self._radial.shape[1], coefficients.shape[1]), self._complex)
        _into_layers(self._mirrored(coefficients), self._radial, self._harmonics.degrees, layered)
        grid = self._harmonics.synthesize(layered.reshape(len(layered), -1), self._first_row, self._stencil.extent[0])
        return self._factors * self._stencil.gather(grid.reshape(*grid.shape[:2], *layered.shape[1:]))

    def adjoint(self, values: Array) -> Array:
        shape = self._radial.shape[1], values.shape[1]
        grid = self._harmonics.grid.zeros(self._stencil.extent[0], shape[0] * shape[1], self._complex)
        self._stencil.spread(self._factors.conj() * values, grid)
        layered = self._harmonics.synthesize_adjoint(grid, self._first_row).reshape(-1, *shape)
        coefficients = np.zeros((len(layered), shape[1]), self._complex)
        _from_layers(coefficients, self._radial.conj(), self._harmonics.degrees, layered)
        return self._mirrored(coefficients)


@kernel
def _into_layers(coefficients: Array, radial: Array, degrees: Array, layered: Array) -> None:
    for harmonic in range(len(layered)):
        weights = radial[degrees[harmonic]]
        for component in range(layered.shape[2]):
            for layer in range(layered.shape[1]):
                layered[harmonic, layer, component] = weights[layer] * coefficients[harmonic, component]


@kernel
def _from_layers(coefficients: Array, radial: Array, degrees: Array, layered: Array) -> None:
    for harmonic in range(len(layered)):
        weights = radial[degrees[harmonic]]
        for component in range(layered.shape[2]):
            total = coefficients[harmonic, component]
            for layer in range(layered.shape[1]):
                total += weights[layer] * layered[harmonic, layer, component]
            coefficients[harmonic, component] = total


def patches(
    harmonics: Harmonics, members: Array, offsets: Array, thickness: float, accuracy: Accuracy
) -> Iterator[Patch]:
    """Divide targets at these offsets from the centre into shells of a thickness in radial phase, and hemispheres."""
    distances = np.linalg.norm(offsets, axis=1)
    labels = 2 * shell_numbers(radial_phase(harmonics.rings, distances), thickness) + (offsets[:, 2] < 0)
    for label in np.flatnonzero(np.bincount(labels)):
        own = np.flatnonzero(labels == label)
        yield Patch(harmonics, members[own], offsets[own], distances[own], accuracy)
