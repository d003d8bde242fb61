"""Far-field patterns on regular grids.

A pattern has the shape (2, n, 2n): the θ and φ components on n equally spaced rings that avoid the poles. Followed
over the poles, a component is a trigonometric polynomial in both angles, so Fourier interpolation is exact.
"""

import numpy as np
from scipy import fft

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.sharing import shared
from xnfft._forward.operators.kernels import cos_sin, kernel
from xnfft._util.types import Array


def ring_count(radius: float, accuracy: Accuracy) -> int:
    return int(fft.next_fast_len(accuracy.degree(radius) + 1))


def ring_angles(rings: int) -> Array:
    return np.pi * (np.arange(rings) + 0.5) / rings


def ring_interpolation(rings: int, theta: Array, gain: Array | float = 1.0) -> Array:
    """Matrices from the rings to any θ, for functions that are even and odd about the poles.

    ``gain`` scales the frequencies from 0 to rings − 1.
    """
    orders = np.arange(rings)
    weights = gain * np.where(orders == 0, 1, 2) / rings
    there, here = np.outer(theta, orders), np.outer(orders, ring_angles(rings))
    return np.stack([(wave(there) * weights) @ wave(here) for wave in (np.cos, np.sin)])


def real_product(matrix: Array, values: Array) -> Array:
    """A real matrix times complex values, without the multiplications by zero."""
    return (matrix @ np.ascontiguousarray(values).view(matrix.dtype)).view(values.dtype)


class PatternGrid:
    """The unit vectors: ``radial`` of shape (3, direction), and ``tangents``, θ and φ, of shape (2, 3, n, 2n)."""

    def __init__(self, rings: int, real: type[np.floating]) -> None:
        frame = np.array(spherical_frame(ring_angles(rings)[:, None], np.arange(2 * rings) * np.pi / rings))
        self.rings = rings
        self.radial = np.ascontiguousarray(frame[0].reshape(-1, 3).T)
        self.tangents = np.ascontiguousarray(frame[1:].transpose(0, 3, 1, 2), dtype=real)

    def cartesian(self, pattern: Array, components: Array) -> Array:
        """Some of the six Cartesian components of E and ηH, of shape (n, 2n, component)."""
        return np.stack([a * pattern[0] + b * pattern[1] for a, b in self._weights(components)], axis=-1)

    def from_cartesian(self, fields: Array, components: Array) -> Array:
        """The adjoint of ``cartesian``."""
        pattern = np.zeros((2, *fields.shape[:2]), fields.dtype)
        for index, (a, b) in enumerate(self._weights(components)):
            pattern[0] += a * fields[..., index]
            pattern[1] += b * fields[..., index]
        return pattern

    def _weights(self, components: Array) -> list[tuple[Array, Array]]:
        theta, phi = self.tangents
        return [(theta[c], phi[c]) if c < 3 else (phi[c - 3], -theta[c - 3]) for c in components]


grid_of = shared(PatternGrid)


class Refinement:
    """Interpolation of a pattern to a grid with other rings."""

    def __init__(self, coarse: int, fine: int, real: type[np.floating]) -> None:
        # The θ and φ components change sign over a pole, so those of even order m are odd there.
        self._matrices = (ring_interpolation(coarse, ring_angles(fine))[::-1] / (2 * coarse)).astype(real)
        self._adjoints = np.ascontiguousarray(self._matrices.transpose(0, 2, 1))

    def __call__(self, pattern: Array) -> Array:
        return _resample(pattern, self._matrices)

    def adjoint(self, pattern: Array) -> Array:
        return _resample(pattern, self._adjoints)


refinement = shared(Refinement)


def _resample(pattern: Array, matrices: Array) -> Array:
    """Apply one matrix to the even orders in φ and one to the odd, and keep the orders that both grids have."""
    rings = matrices.shape[1]
    shared_orders = min(matrices.shape[1:])
    spectrum, result = fft.fft(pattern), np.zeros((2, rings, 2 * rings), pattern.dtype)
    for parity, matrix in enumerate(matrices):
        upper, lower = slice(parity, shared_orders, 2), slice((shared_orders + parity) % 2 - shared_orders, None, 2)
        mapped = real_product(matrix, np.concatenate([spectrum[..., upper], spectrum[..., lower]], axis=-1))
        split = (shared_orders + 1 - parity) // 2
        result[..., upper], result[..., lower] = mapped[..., :split], mapped[..., split:]
    return fft.ifft(result, norm="forward", overwrite_x=True)


def add_shifted(total: Array, pattern: Array, grid: PatternGrid, offset: Array) -> None:
    """Add the pattern of sources that stand at this offset."""
    real = grid.tangents.dtype
    _add_shifted(total.reshape(2, -1).view(real), pattern.reshape(2, -1).view(real), grid.radial, offset)


@kernel
def _add_shifted(total: Array, pattern: Array, directions: Array, offset: Array) -> None:
    count, real = np.uint64(directions.shape[1]), total.dtype.type
    cosines, sines = np.empty(count, total.dtype), np.empty(count, total.dtype)
    x, y, z = offset[0], offset[1], offset[2]
    for n in range(count):
        angle = x * directions[0, n] + y * directions[1, n] + z * directions[2, n]
        cosines[n], sines[n] = cos_sin(real(angle - 2 * np.pi * np.rint(angle / (2 * np.pi))))
    for component in range(2):
        into, given = total[component], pattern[component]
        for n in range(count):
            first, second = n + n, n + n + np.uint64(1)
            re, im = given[first], given[second]
            into[first] += cosines[n] * re - sines[n] * im
            into[second] += cosines[n] * im + sines[n] * re
