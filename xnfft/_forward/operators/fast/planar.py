"""Fields between sources and targets on either side of a plane, as a convolution by FFTs.

The Green's function is tapered to zero beyond the largest lateral offset that occurs, which makes it periodic and
leaves every interaction as it is. Its Fourier series is short, because evanescent waves die across the gap. Sets that
are not flat are interpolated from a few parallel layers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.gridding import fine_size, smooth_step
from xnfft._forward.operators.fast.sheets import Layers, Sheet, layers_for
from xnfft._forward.operators.kernels import kernel
from xnfft._util.resources import run_in_slices, thread_count
from xnfft._util.types import Array


@dataclass(frozen=True)
class Slabs:
    """The design of a convolution, in a frame whose third axis points across the gap.

    Attributes
    ----------
    frame
        Its axes as rows.
    reach, half_period, orders
        For both lateral axes: the largest offset, where the taper ends, and the highest Fourier order.
    widening
        The width of the taper's spectrum times its length.
    layers
        Those of the sources and of the targets.
    """

    frame: Array
    reach: Array
    half_period: Array
    widening: float
    orders: tuple[int, int]
    layers: tuple[Layers, Layers]

    @property
    def _counts(self) -> list[int]:
        return [len(layers.heights) for layers in self.layers]

    def _channels(self, given: Array, read: Array) -> int:
        return self._counts[0] * len(_turned(self.frame, given)[0]) + self._counts[1] * len(
            _turned(self.frame, read)[0]
        )

    def cost(self, counts: tuple[int, int], given: Array, read: Array) -> float:
        """In the units of a plan's cost."""
        modes, pairs = 4.0 * self.orders[0] * self.orders[1], self._counts[0] * self._counts[1]
        gridding = sum(points * (120 + 25 * layers) for points, layers in zip(counts, self._counts, strict=True))
        return modes * (30 * self._channels(given, read) + 25 * pairs) + gridding + 1e6

    def memory(self, given: Array, read: Array) -> float:
        """Bytes, in double precision."""
        pairs = self._counts[0] * self._counts[1]
        return 16.0 * self.orders[0] * self.orders[1] * (10 * self._channels(given, read) + 2 * pairs)


def _frames(sources: Array, targets: Array) -> list[Array]:
    """Right-handed frames whose third axis may be normal to a gap: the coordinate axes, and the flattest directions."""
    frames = [np.roll(np.eye(3), shift, axis=0) for shift in range(3)]
    for points in (targets, sources):
        offsets = points - points.mean(axis=0)
        normal, _, first = np.linalg.eigh(offsets.T @ offsets)[1].T
        if np.count_nonzero(abs(normal) > 1e-12) > 1:
            frames.append(np.array([first, np.cross(normal, first), normal]))
    return frames


def _band(distance: Array | float, accuracy: Accuracy) -> Array:
    """The highest lateral wavenumber that carries this far. A dipole's spectrum grows with its square at first."""
    growth = 2 * np.log(np.hypot(1, accuracy.exponent / (distance + 2)))
    return np.hypot(1, (accuracy.exponent + growth) / distance)


def _design(frame: Array, sources: Array, targets: Array, accuracy: Accuracy) -> Slabs | None:
    (low, high), (target_low, target_high) = (
        (turned.min(axis=1), turned.max(axis=1)) for turned in (frame @ sources.T, frame @ targets.T)
    )
    gap = max(target_low[2] - high[2], low[2] - target_high[2])
    if gap < 1:
        return None
    # The margin keeps the points off the slight kink where the taper starts.
    reach = np.maximum(target_high - low, high - target_low)[:2] + 1
    band, edge_band = float(_band(gap, accuracy)), _band(np.hypot(gap, reach), accuracy)
    # A taper widens the band at the edge by this over its length, and its length adds to the period.
    # What leaks from it is differentiated twice, and so grows with the square of the band.
    widening = 2 * (accuracy.exponent + 2 * np.log(band))
    taper = np.minimum(np.sqrt(widening * (reach + widening)) / edge_band, widening / (band - edge_band + 1e-9))
    orders = np.maximum(band, edge_band + widening / taper) * (reach + taper) / np.pi
    start, end = (layers_for(points @ frame[2], band, accuracy) for points in (sources, targets))
    if start is None or end is None or orders.max() > 1e5:
        return None
    return Slabs(frame, reach, reach + taper, widening, (int(orders[0]) + 1, int(orders[1]) + 1), (start, end))


def design_slabs(sources: Array, targets: Array, accuracy: Accuracy) -> list[Slabs]:
    """The convolutions that can serve these points; none if no plane parts them."""
    designs = (_design(frame, sources, targets, accuracy) for frame in _frames(sources, targets))
    return [design for design in designs if design is not None]


def _turned(frame: Array, components: Array) -> tuple[Array, Array]:
    """The components in the frame that these become, and the matrix (old, new) that turns rows of values."""
    turn = np.kron(np.eye(2), frame.T)[components]
    used = np.flatnonzero(turn.any(axis=0))
    return used, turn[:, used]


def _spectra(slabs: Slabs, heights: Array, accuracy: Accuracy) -> Array:
    """Fourier coefficients of g and of j·∂g/∂z, of shape (|order|, |order|, *heights, 2). Both are even in x and y."""
    steps = [fft.next_fast_len(order + 1, real=True) for order in slabs.orders]
    x, y = (np.linspace(0, half, n + 1) for half, n in zip(slabs.half_period, steps, strict=True))
    tapers = (
        smooth_step((half - line) / (half - reach), slabs.widening / 2) / (2 * n)
        for line, half, reach, n in zip((x, y), slabs.half_period, slabs.reach, steps, strict=True)
    )
    taper, (rows, columns) = np.outer(*tapers), (order + 1 for order in slabs.orders)
    spectra: Array = np.empty((rows, columns, *heights.shape, 2), accuracy.complex)
    for index, height in np.ndenumerate(heights):
        distance = np.sqrt(x[:, None] ** 2 + y**2 + height**2)
        green = taper * np.exp(-1j * distance) / distance
        for part, values in enumerate((green, green * height * (1 - 1j / distance) / distance)):
            spectra[:, :, *index, part] = fft.dctn(values, type=1, workers=thread_count())[:rows, :columns]
    return spectra


class PlanarSum:
    """Carries out a design. ``given`` and ``read`` are the components that the sources have and the targets read."""

    def __init__(
        self, slabs: Slabs, sources: Array, targets: Array, given: Array, read: Array, accuracy: Accuracy
    ) -> None:
        sizes = np.array([fine_size(2 * order + 1) for order in slabs.orders])
        turned = [slabs.frame @ points.T for points in (sources, targets)]
        self._sheets = [
            Sheet(points, 2 * slabs.half_period / sizes, sizes, slabs.orders, layers, accuracy)
            for points, layers in zip(turned, slabs.layers, strict=True)
        ]
        self._turns = _turned(slabs.frame, given), _turned(slabs.frame, read)
        self._spectra = _spectra(slabs, self._sheets[1].heights[:, None] - self._sheets[0].heights, accuracy)
        self._wavenumbers, self._factors = [], []
        for axis, (order, size) in enumerate(zip(slabs.orders, sizes, strict=True)):
            orders = np.r_[: order + 1, -order:0]
            self._wavenumbers.append(np.pi * orders / slabs.half_period[axis])
            shift = self._sheets[1].origin[axis] - self._sheets[0].origin[axis]
            correction = self._sheets[0].window.correction(2 * np.pi * orders / size)
            self._factors.append(correction**2 * np.exp(1j * shift * self._wavenumbers[-1]))

    def forward(self, moments: Array) -> Array:
        return self._convolve(moments, 0, 1)

    def backward(self, moments: Array) -> Array:
        return self._convolve(moments, 1, 0)

    def _convolve(self, moments: Array, here: int, there: int) -> Array:
        (given, turn_in), (read, turn_out) = self._turns[here], self._turns[there]
        spectrum = self._sheets[here].spectrum(_turn(moments, turn_in))
        result = np.zeros((*spectrum.shape[:2], len(self._sheets[there].heights), len(read)), spectrum.dtype)
        factors = [factor.conj() if here else factor for factor in self._factors]

        def work(start: int, stop: int) -> None:
            _radiate(
                spectrum, given, result, read, self._spectra, bool(here), *self._wavenumbers, *factors, start, stop
            )

        run_in_slices(work, len(factors[0]), 10 * result.size)
        return _turn(self._sheets[there].values(result), turn_out.T)


def _turn(values: Array, turn: Array) -> Array:
    return values if np.array_equal(turn, np.eye(len(turn))) else values @ turn


@kernel
def _radiate(
    moments: Array,
    given: Array,
    fields: Array,
    read: Array,
    spectra: Array,
    backward: bool,
    wavenumbers_x: Array,
    wavenumbers_y: Array,
    factors_x: Array,
    factors_y: Array,
    start: int,
    stop: int,
) -> None:
    """E = (1 + ∇∇)g·e − j∇g × m and ηH = (1 + ∇∇)g·m + j∇g × e for each lateral wave vector (p, q)."""
    rows, columns = len(wavenumbers_x), len(wavenumbers_y)
    v, total = np.zeros(6, np.complex128), np.zeros(6, np.complex128)
    for i in range(start, stop):
        place = i if 2 * i < rows else len(moments) - rows + i
        for j in range(columns):
            p, q, factor = wavenumbers_x[i], wavenumbers_y[j], factors_x[i] * factors_y[j]
            row, column = min(i, rows - i), min(j, columns - j)
            for there in range(fields.shape[2]):
                ex = ey = ez = hx = hy = hz = 0j
                for here in range(moments.shape[2]):
                    target, source = (here, there) if backward else (there, here)
                    g, slope = spectra[row, column, target, source, 0], spectra[row, column, target, source, 1]
                    slope = -slope if backward else slope
                    for n in range(len(given)):
                        v[given[n]] = moments[place, j, here, n]
                    e, m = p * v[0] + q * v[1], p * v[3] + q * v[4]
                    e_along, m_along = slope * v[2] - g * e, slope * v[5] - g * m
                    ex += g * (v[0] + q * v[5]) + p * e_along + slope * v[4]
                    ey += g * (v[1] - p * v[5]) + q * e_along - slope * v[3]
                    ez += g * ((p * p + q * q) * v[2] + p * v[4] - q * v[3]) + slope * e
                    hx += g * (v[3] - q * v[2]) + p * m_along - slope * v[1]
                    hy += g * (v[4] + p * v[2]) + q * m_along + slope * v[0]
                    hz += g * ((p * p + q * q) * v[5] - p * v[1] + q * v[0]) + slope * m
                total[0], total[1], total[2], total[3], total[4], total[5] = ex, ey, ez, hx, hy, hz
                for n in range(len(read)):
                    fields[place, j, there, n] = factor * total[read[n]]
