"""Scalar spherical waves, and the vector waves in terms of them.

Each Cartesian component of a vector wave of degree n is a sum of a few scalar waves of the degrees n − 1 to n + 1.
So all sums run over scalar waves, and nothing is singular at the poles. The harmonics are conj(Y_lm), orthonormal,
with the Condon–Shortley phase, and stand at the index l(l + 1) + m.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from xnfft._forward.operators.kernels import kernel
from xnfft._util.types import Array

# A wave that grows more between infinity and a point has no coefficient that means anything, and would overflow.
_LARGEST_GROWTH = 1e30


def degrees_and_orders(degree: int) -> tuple[Array, Array]:
    """l and m of every harmonic up to a degree."""
    degrees = np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)
    return degrees, np.arange(degrees.size) - degrees * (degrees + 1)


@lru_cache(maxsize=2)
def cartesian_map(degree: int) -> sparse.csr_array:
    """From vector-wave coefficients to the harmonics of x, y and z of their far field, up to ``degree + 1``.

    The rows run over (axis, harmonic), and the columns are orthonormal.
    """
    n, m = degrees_and_orders(degree + 1)
    raising = sparse.diags_array(np.sqrt((n - m) * (n + m + 1.0))[:-1], offsets=-1, format="csr")
    momentum = [(raising + raising.T) / 2, (raising - raising.T) / 2j, sparse.diags_array(m.astype(float))]
    upper = np.flatnonzero(np.abs(m) < n)
    steps = np.sqrt((n**2 - m**2)[upper] / (4.0 * n[upper] ** 2 - 1))
    z = sparse.csr_array((steps, (upper, upper - 2 * n[upper])), shape=raising.shape)
    z = z + z.T
    # Multiplication by the x and y of a direction follows from that by z, through the angular momentum.
    direction = [-1j * (momentum[1] @ z - z @ momentum[1]), 1j * (momentum[0] @ z - z @ momentum[0]), z]
    modes = np.arange(1, (degree + 1) ** 2)
    scale = np.array([-1, 1j, 1, -1j])[n[modes] % 4] / np.sqrt(n[modes] * (n[modes] + 1.0))

    def transverse(first_column: int) -> list[sparse.csr_array]:
        chosen = sparse.csr_array((scale, (modes, 2 * modes - 2 + first_column)), shape=(n.size, 2 * modes.size))
        return [component @ chosen for component in momentum]

    te, turned = transverse(0), transverse(1)
    tm = [1j * (direction[a - 2] @ turned[a - 1] - direction[a - 1] @ turned[a - 2]) for a in range(3)]
    return sparse.csr_array(sparse.vstack(te) + sparse.vstack(tm)).conj()


def outgoing(degree: int, kr: Array) -> Array:
    """The spherical Hankel functions h_l⁽²⁾(kr) over their far-field limits, of shape (l, point).

    Upward recurrence is stable for them. Waves that would overflow are set to zero.
    """
    values = np.ones((degree + 2, kr.size), dtype=complex)
    for n in range(degree):
        following = values[n] - 1j * (2 * n + 1) / kr * values[n + 1]
        values[n + 2] = np.where((np.abs(following) < _LARGEST_GROWTH) & (values[n + 1] != 0), following, 0)
    return values[1:]


@kernel
def _raise_degree(values: Array, order: int, cosines: Array) -> None:
    """Fill the rows after the first, which has l = m, by the recurrence of the normalised Legendre functions."""
    previous = 0.0
    for row in range(1, values.shape[0]):
        n = order + row
        step = np.sqrt((n * n - order * order) / (4.0 * n * n - 1))
        new, last, before = values[row], values[row - 1], values[max(row - 2, 0)]
        for point in range(cosines.size):
            new[point] = (cosines[point] * last[point] - previous * before[point]) / step
        previous = step


def legendre_by_order(degree: int, theta: Array) -> Iterator[tuple[int, Array, Array]]:
    """For each m ≥ 0: m, the indices of (l, m) for l ≥ m, and Y_lm at φ = 0, of shape (l, θ).

    The harmonic (l, −m) stands 2m places earlier, and has (−1)^m times these values.
    """
    cosines, sines = np.cos(theta), np.sin(theta)
    sectoral, degrees = np.full(theta.size, 0.5 / np.sqrt(np.pi)), np.arange(degree + 1)
    for order in range(degree + 1):
        values = np.empty((degree + 1 - order, theta.size))
        values[0] = sectoral
        _raise_degree(values, order, cosines)
        yield order, degrees[order:] * (degrees[order:] + 1) + order, values
        sectoral = -np.sqrt(1 + 0.5 / (order + 1)) * sines * sectoral
        sectoral[np.abs(sectoral) < 1e-280] = 0  # subnormal numbers are slow


def harmonics_by_order(degree: int, theta: Array, phi: Array, radial: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each m: the indices of (l, m), a factor of shape (l, point), and one of shape (point).

    Their product is the harmonic times ``radial``, which has the shape (l, point).
    """
    for order, indices, values in legendre_by_order(degree, theta):
        weighted, turn = values * radial[order:], np.exp(-1j * order * phi)
        yield indices, weighted, turn
        if order:
            yield indices - 2 * order, weighted, (-1) ** order * turn.conj()


def to_rings(harmonics: Array, degree: int, theta: Array) -> Array:
    """From shape (harmonic, column) to the factors of exp(−jmφ), of shape (m + degree, θ, column)."""
    rings = np.empty((2 * degree + 1, theta.size, harmonics.shape[1]), dtype=complex)
    for order, indices, values in legendre_by_order(degree, theta):
        both = np.hstack([harmonics[indices], (-1) ** order * harmonics[indices - 2 * order]], dtype=complex)
        summed = (values.T @ np.ascontiguousarray(both).view(float)).view(complex)
        rings[degree + order], rings[degree - order] = np.hsplit(summed, 2)
    return rings


def from_rings(rings: Array, degree: int, theta: Array) -> Array:
    """The transpose of ``to_rings``."""
    harmonics = np.empty(((degree + 1) ** 2, rings.shape[2]), dtype=complex)
    for order, indices, values in legendre_by_order(degree, theta):
        both = np.hstack([rings[degree + order], (-1) ** order * rings[degree - order]], dtype=complex)
        summed = (values @ np.ascontiguousarray(both).view(float)).view(complex)
        harmonics[indices], harmonics[indices - 2 * order] = np.hsplit(summed, 2)
    return harmonics
