"""Outgoing spherical vector waves (Paulus 2022, 2.1), in the order and with the functions of Hansen (1988)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.geometry.directions import band_limit, sphere_quadrature, spherical_frame
from xnfft._forward.operators.basis import OUTLINE_DIRECTIONS, Basis, Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._forward.operators.wave_harmonics import cartesian_map, degrees_and_orders, from_rings
from xnfft._forward.operators.wave_sums import AngularSeries, SeriesSum, TermSum, blocks_of
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# Beyond this the Legendre recurrence would start from values that underflow.
HIGHEST_DEGREE = 1500


@dataclass(frozen=True, eq=False)
class WaveSet(Basis):
    """All waves of the degrees 1 to ``degree`` about ``center``; their sum holds outside ``radius``.

    Notes
    -----
    Solutions store these coefficients, so what follows must never change.

    The wave (s, m, n), with s = 1 for TE, s = 2 for TM and −n ≤ m ≤ n, has the index 2·(n(n + 1) + m − 1) + s − 1,
    which is Hansen's j less one. Its coefficient is, in V,

        q_smn = √η · conj(Q_smn),    η = 376.73 Ω,

    with the same s, m and n, where Q_smn is Hansen's coefficient in √W for exp(−iωt). In exp(+jωt) the far field is

        F = exp(jk u·center) Σ q_smn f_smn(u),    f_smn = conj(K_smn) / √(4π),
        f_1mn = j^(n+1) ∇conj(Y_nm) × u / √(n(n + 1)),    f_2mn = j^n ∇conj(Y_nm) / √(n(n + 1)),

    with Hansen's pattern functions K_smn, the gradient on the unit sphere, and orthonormal harmonics Y_nm that
    have the Condon–Shortley phase. So the wave m varies as exp(−jmφ), ∫|F|² dΩ = Σ|q|², and the power is Σ|q|²/(2η).
    """

    center: Array
    radius: float
    degree: int

    @classmethod
    def with_size(cls, size: int, center: Array, radius: float) -> WaveSet:
        """The set that has this many coefficients."""
        waves = cls(np.asarray(center, dtype=float), radius, isqrt(max(size, 0) // 2 + 1) - 1)
        if size < 1 or waves.size != size:
            raise InputError(f"{size} coefficients are no full set of spherical waves, which has 2·N·(N + 2).")
        return waves

    @property
    def size(self) -> int:
        return 2 * self.degree * (self.degree + 2)

    @property
    def modes(self) -> tuple[Array, Array, Array]:
        """s, m and n of each coefficient."""
        n, m = (np.repeat(values[1:], 2) for values in degrees_and_orders(self.degree))
        return 1 + np.arange(self.size) % 2, m, n

    def _readers(self, receivers: DipoleTable) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For the Cartesian components that are read: from coefficients to harmonics, and from fields to samples."""
        electric = cartesian_map(self.degree)
        # ηH is j times the E of the wave of the other kind.
        pairs = [
            (1j * electric[:, np.arange(self.size) ^ 1] if magnetic else electric, weights.T)
            for magnetic, weights in enumerate(receivers.moment_maps)
            if weights is not None
        ]
        harmonics, readings = zip(*pairs, strict=True)
        return sparse.vstack(harmonics, format="csr"), sparse.hstack(readings, format="csr")

    def matrix(self, receivers: DipoleTable, k: float) -> Array:
        to_harmonics, readings = self._readers(receivers)
        matrix, count = np.empty((receivers.count, self.size), dtype=complex), len(receivers.points)
        components = readings.shape[1] // count
        for rows in blocks_of(receivers.count, self.size * max(1, count // receivers.count), 2**20):
            weights = readings[rows].tocoo()
            component, point = np.divmod(weights.col, count)
            used, point = np.unique(point, return_inverse=True)
            table = TermSum(self.degree + 1, receivers.points[used] - self.center, k).table()
            shape = (components * weights.shape[0], used.size)
            gather = sparse.csr_array((weights.data, (weights.row * components + component, point)), shape=shape)
            matrix[rows] = (gather @ table.T).reshape(weights.shape[0], -1) @ to_harmonics
        return matrix

    def operator(self, receivers: DipoleTable, k: float, engine: Engine) -> LinearOperator:
        to_harmonics, readings = self._readers(receivers)
        offsets, components = receivers.points - self.center, readings.shape[1] // len(receivers.points)
        waves = (
            SeriesSum(self.degree + 1, offsets, k, engine.accuracy)
            if engine.name == "fast"
            else TermSum(self.degree + 1, offsets, k)
        )

        def forward(coefficients: Array) -> Array:
            fields = waves.forward((to_harmonics @ coefficients.reshape(-1)).reshape(components, -1).T)
            return (readings @ fields.reshape(-1)).astype(engine.complex, copy=False)

        def adjoint(samples: Array) -> Array:
            harmonics = waves.transposed((readings.T @ samples.reshape(-1).conj()).reshape(components, -1))
            return (to_harmonics.T @ harmonics.T.reshape(-1)).conj().astype(engine.complex, copy=False)

        return LinearOperator((receivers.count, self.size), forward, adjoint, dtype=engine.complex)

    def far_field(self, coefficients: Array, k: float, directions: Array) -> Array:
        degree, columns = self.degree + 1, coefficients.shape[1]
        harmonics = (cartesian_map(self.degree) @ coefficients).reshape(3, -1, columns).transpose(1, 0, 2)
        if len(directions) * degree < max(10 * degree**2, 50_000):
            field = TermSum(degree, directions, None).forward(harmonics.reshape(-1, 3 * columns))
            field = field.reshape(3, columns, len(directions))
        else:
            series = AngularSeries(degree, directions, 1e-12)
            field = np.stack([series.forward(harmonics[..., column]) for column in range(columns)], axis=1)
        return field.transpose(2, 0, 1) * np.exp(1j * k * directions @ self.center)[:, None, None]

    def contains(self, points: Array) -> Array:
        return np.linalg.norm(points - self.center, axis=1) <= self.radius * (1 - 1e-9)

    def outline(self) -> Array:
        return self.center + self.radius * OUTLINE_DIRECTIONS


def as_degree(degree: object) -> int | None:
    """The ``degree=`` argument."""
    if degree is None:
        return None
    if isinstance(degree, bool) or not isinstance(degree, int | np.integer) or not 1 <= int(degree) <= HIGHEST_DEGREE:
        raise InputError(f"degree must be a whole number from 1 to {HIGHEST_DEGREE}; got {degree!r}.")
    return int(degree)


def check_degree(degree: int) -> None:
    if degree > HIGHEST_DEGREE:
        raise InputError(
            f"Spherical waves of degree {degree:,} would be needed, and {HIGHEST_DEGREE:,} is the most. "
            "Check the units of the frequency, the radius and the centre."
        )
    check_memory(3000.0 * degree**2, f"A set of spherical waves of degree {degree}", "Use a lower degree.")


def enclosing_radius(bases: Sequence[Basis], center: Array) -> float:
    """The radius of the smallest sphere about a centre that holds the sources."""

    def reach(basis: Basis) -> float:
        if isinstance(basis, WaveSet):
            return float(np.linalg.norm(basis.center - center) + basis.radius)
        points = basis.points if isinstance(basis, DipoleSet) else basis.outline()
        return float(np.linalg.norm(points - center, axis=1).max())

    return max(map(reach, bases))


def needed_degree(bases: Sequence[Basis], k: float, center: Array, digits: float) -> int:
    """The degree that holds the far field of the sources about a centre to this many digits."""

    def needed(basis: Basis) -> int:
        if not isinstance(basis, WaveSet):
            return band_limit(k * enclosing_radius([basis], center), digits) + 1
        shift = k * float(np.linalg.norm(basis.center - center))
        return basis.degree + (band_limit(shift, digits) if shift else 0)

    return max(map(needed, bases))


def expand_in_waves(
    bases: Sequence[Basis], coefficients: Array, k: float, center: Array, degree: int | None = None
) -> tuple[WaveSet, Array]:
    """Waves about any centre with the far field of the bases, and their coefficients.

    Coefficients have the shape (unknown, ...) before and after. The default degree keeps six digits; a lower one
    gives the best fit over the sphere.
    """
    center = np.asarray(center, dtype=float)
    degree = degree or needed_degree(bases, k, center, 6)
    check_degree(degree)
    # Degrees beyond the sources' own would hold rounding errors alone, which near fields would magnify.
    content = needed_degree(bases, k, center, 13)
    kept = min(degree, content)
    check_degree(order := (kept + content) // 2 + 2)
    theta, phi, weights = sphere_quadrature(order)
    columns = coefficients.reshape(len(coefficients), -1)
    pieces = np.split(columns, np.cumsum([basis.size for basis in bases])[:-1])
    waves = WaveSet(center, enclosing_radius(bases, center), degree)
    expanded = np.zeros((waves.size, columns.shape[1]), dtype=complex)
    directions = spherical_frame(theta[:, None], phi)[0].reshape(-1, 3)
    factors = np.exp(-1j * k * directions @ center)[:, None, None]
    for block in blocks_of(columns.shape[1], directions.size, 2**23):
        field = factors * sum(b.far_field(p[:, block], k, directions) for b, p in zip(bases, pieces, strict=True))
        field = field.reshape(theta.size, phi.size, 3, -1)
        expanded[: 2 * kept * (kept + 2), block] = waves_of_pattern(field, kept, theta, weights)
    return waves, expanded.reshape(waves.size, *coefficients.shape[1:])


def waves_of_pattern(field: Array, degree: int, theta: Array, weights: Array) -> Array:
    """Coefficients about the origin, from Cartesian far fields of shape (θ, φ, 3, column) on a sphere's quadrature."""
    rings = fft.ifft(field.reshape(*field.shape[:2], -1), axis=1, norm="forward") * weights[:, None, None]
    harmonics = from_rings(rings[:, np.arange(-degree - 1, degree + 2)].transpose(1, 0, 2), degree + 1, theta)
    by_axis = harmonics.reshape(len(harmonics), 3, -1).transpose(1, 0, 2).reshape(3 * len(harmonics), -1)
    return cartesian_map(degree).conj().T @ by_axis
