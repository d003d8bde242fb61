"""The product from layers of sources to planes of samples, as a convolution.

What a probe reads from a dipole depends only on their offset. That function is faded out beyond the offsets that
occur and wrapped round, which makes it periodic and changes no interaction. Its Fourier series is then evaluated on
the lines of the sources and of the samples, whose steps need not match.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.grids.layers import Layers
from xnfft._forward.grids.plane_grid import PlaneGrid, Sheet
from xnfft._forward.grids.standing_waves import StandingWaves, convolved
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.direct import DirectSum
from xnfft._forward.operators.fast.gridding import smooth_step
from xnfft._util.resources import thread_count
from xnfft._util.types import Array

# Single precision leaves errors of about 1e-6.
_SINGLE_SUFFICES = 1e-5
# In radians of phase. A closer plane needs so many evanescent waves that other engines are quicker.
_LEAST_GAP = 2.0
# The fade acts where the field is weak, so it may be this much less exact than the product.
_SLACK = 10
_MOST_TABLE_BYTES = 2**31
_POINTS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Period:
    """Along one axis: ``count`` steps from the offset ``start``. The first ``fade`` overlap the next period."""

    start: float
    step: float
    count: int
    fade: int
    exponent: float

    @classmethod
    def covering(cls, low: float, high: float, gap: float, k: float, accuracy: float) -> "Period":
        """The period with the fewest steps. A long fade lengthens it, and a short one widens the band."""
        exponent, reach = -np.log(min(_SLACK * accuracy, 0.01)), max(abs(low), abs(high))
        fades = np.geomspace(3, 3000, 60) / k
        sines = (reach + fades) / np.hypot(reach + fades, gap)
        # A dipole's evanescent spectrum grows with the square of the wavenumber before it decays.
        decay = -np.log(accuracy) + 2 * np.log(np.hypot(1, exponent / (k * gap)))
        bands = np.maximum(k * sines + 2 * exponent / fades, sines * np.hypot(k, decay / gap))
        counts = bands * (high - low + fades) / np.pi
        best = counts.argmin()
        length = high - low + fades[best] + np.pi / bands[best]
        count = fft.next_fast_len(int(np.ceil(bands[best] * length / np.pi)))
        step = length / count
        steps = min(int((length - (high - low)) / step), int(2 * fades[best] / step) + 1)
        return cls(low - steps * step, step, count, steps, exponent)

    @property
    def offsets(self) -> Array:
        return self.start + self.step * np.arange(self.count + self.fade)

    @property
    def wavenumbers(self) -> Array:
        """Those from zero up."""
        return 2 * np.pi * fft.rfftfreq(self.count, self.step)

    def travelling(self, shift: float) -> list[tuple[Array, Array]]:
        """For the wavenumbers and their opposites: the bins of an FFT, and the factors that count from ``shift``."""
        orders = np.arange(self.wavenumbers.size)
        # The first bin, and the last of an even count, stand for both directions.
        shares = np.where(orders == -orders % self.count, 0.5, 1.0)
        factors = shares * np.exp(1j * self.wavenumbers * (shift - self.start))
        return [(orders, factors), (-orders, factors.conj())]

    def wrapped(self, values: Array, axis: int) -> Array:
        """One period, from values at the offsets."""
        values = np.moveaxis(values, axis, -1)
        share = smooth_step(np.arange(self.fade) / self.fade, self.exponent)
        values[..., : self.fade] = share * values[..., : self.fade] + (1 - share) * values[..., self.count :]
        return np.moveaxis(values[..., : self.count], -1, axis)


def periods_for(grid: PlaneGrid, layers: Layers, k: float, accuracy: float) -> list[Period] | None:
    """None if a plane is too close to the sources, or the tables would be too large."""
    heights = np.concatenate([sheet.height + sheet.probe.positions[:, grid.axes[2]] for sheet in grid.sheets])
    gap = np.maximum(heights - layers.heights[-1], layers.heights[0] - heights).min()
    if k * gap < _LEAST_GAP:
        return None
    periods = []
    for axis, sources in enumerate(layers.lines):
        lines = np.concatenate([sheet.lines[axis] for sheet in grid.sheets])
        periods.append(Period.covering(lines.min() - sources[-1], lines.max() - sources[0], gap, k, accuracy))
    entries = len(grid.sheets) * layers.shape[0] * periods[0].count * periods[1].count
    return periods if 8 * entries <= _MOST_TABLE_BYTES else None


class PlaneOperator(LinearOperator):
    """Unknowns to samples. ``transfer`` has the shape (sheet, image, quadrant, wavenumber, wavenumber)."""

    def __init__(self, grid: PlaneGrid, layers: Layers, periods: list[Period], k: float, accuracy: float) -> None:
        dtype = np.complex64 if accuracy >= _SINGLE_SUFFICES else np.complex128
        super().__init__(np.dtype(dtype), (grid.count, layers.paint.shape[1]))
        self.grid, self.layers, self.periods, self._k = grid, layers, periods, k
        self.wavenumbers = [period.wavenumbers for period in periods]
        self._sources = StandingWaves(self.wavenumbers, layers.lines, dtype)
        self._sheets = [StandingWaves(self.wavenumbers, sheet.lines, dtype) for sheet in grid.sheets]
        self._shape = (4, *(own.size for own in self.wavenumbers[::-1]))
        self.transfer = np.empty((len(grid.sheets), layers.shape[0], *self._shape), dtype)
        for sheet, waves, transfer in zip(grid.sheets, self._sheets, self.transfer, strict=True):
            shifts = np.subtract(waves.middle, self._sources.middle)
            for layer in range(layers.heights.size):
                images = np.flatnonzero(layers.layer_of == layer)
                for image, spectrum in zip(images, self._spectra(sheet, layer, k), strict=True):
                    self._split(spectrum, shifts, transfer[image])

        paint, size = sparse.coo_array(layers.paint), np.prod(self._sources.shape)
        image, crossing = np.divmod(paint.row.astype(int), np.prod(layers.shape[1:]))
        places = image * size + self._sources.pixels(crossing), paint.col
        self._paint = sparse.csr_array((paint.data.astype(dtype), places), (layers.shape[0] * size, paint.shape[1]))
        self._bounds = np.cumsum([0, *(np.prod(waves.shape) for waves in self._sheets)])
        samples, signs = (np.concatenate([getattr(s, name) for s in grid.sheets]) for name in ("samples", "signs"))
        pieces = zip(self._sheets, grid.sheets, self._bounds, strict=False)
        pixels = np.concatenate([first + waves.pixels(sheet.crossings) for waves, sheet, first in pieces])
        self._pick = sparse.csr_array((signs.astype(dtype), (samples, pixels)), (grid.count, self._bounds[-1]))
        self._unpaint, self._unpick = self._paint.T, self._pick.T

    def _split(self, spectrum: Array, shifts: Array, quadrants: Array) -> None:
        """Sort an FFT into the quadrants, with the phases of a sheet whose middle is off that of the sources."""
        directions = (period.travelling(shift) for period, shift in zip(self.periods, shifts, strict=True))
        for waves, ((rows, first), (columns, second)) in zip(quadrants, product(*directions), strict=True):
            waves[:] = (spectrum[rows][:, columns] * np.outer(first, second).astype(self.dtype)).T

    def _spectra(self, sheet: Sheet, layer: int, k: float) -> Array:
        """By reciprocity, the probe's own field at the dipoles, with the sign of everything magnetic reversed."""
        components = self.layers.component_of[self.layers.layer_of == layer]
        first, second = (period.offsets for period in self.periods)
        table = np.empty((components.size, first.size, second.size), self.dtype)
        electric, magnetic = sheet.probe.moments(np.ones(1))
        moments = electric, None if magnetic is None else -magnetic
        wanted = bool(components.min() < 3), bool(components.max() >= 3)
        step = max(1, _POINTS_AT_ONCE // second.size)
        for start in range(0, first.size, step):
            rows = first[start : start + step]
            points = np.empty((3, rows.size, second.size))
            lateral = -rows[:, None], -second, self.layers.heights[layer] - sheet.height
            for axis, values in zip(self.grid.axes, lateral, strict=True):
                points[axis] = values
            fields = DirectSum(sheet.probe.points, points.reshape(3, -1).T, k, Engine()).forward(moments, wanted)
            for image, (kind, axis) in zip(table, zip(*np.divmod(components, 3), strict=True), strict=True):
                image[start : start + step] = (-1) ** kind * np.asarray(fields[kind])[axis].reshape(rows.size, -1)
        table = self.periods[1].wrapped(self.periods[0].wrapped(table, 1), 2)
        return fft.fft2(table, norm="forward", workers=thread_count())

    def _received(self, unknowns: Array) -> Array:
        """The spectrum of each sheet's samples."""
        images = (self._paint @ unknowns.reshape(-1).astype(self.dtype)).reshape(-1, *self._sources.shape)
        return convolved(self.transfer, self._sources.adjoint(images))

    def _sampled(self, spectra: Array) -> Array:
        values = [waves.evaluate(own[None]).reshape(-1) for waves, own in zip(self._sheets, spectra, strict=True)]
        return (self._pick @ np.concatenate(values)).astype(complex)

    def _matvec(self, unknowns: Array) -> Array:
        return self._sampled(self._received(unknowns))

    def gradient(self, unknowns: Array) -> Array:
        """Of shape (3, sample). Each plane wave leaves the sources with the wavenumber that its lateral ones allow."""
        spectra, (first, second) = self._received(unknowns), self.wavenumbers
        decay = np.sqrt((first**2 + second[:, None] ** 2 - self._k**2).astype(self.dtype))
        sides = np.sign([sheet.height - self.layers.heights[0] for sheet in self.grid.sheets]).reshape(-1, 1, 1, 1)
        gradient = np.empty((3, self.shape[0]), dtype=complex)
        # Along an axis, cosines and sines change places.
        for axis, bit, wavenumbers in zip(self.grid.axes, (2, 1), (first, second[:, None]), strict=False):
            gradient[axis] = self._sampled(spectra[:, np.arange(4) ^ bit] * (1j * wavenumbers).astype(self.dtype))
        gradient[self.grid.axes[2]] = self._sampled(-sides.astype(self.dtype) * decay * spectra)
        return gradient

    def _rmatvec(self, samples: Array) -> Array:
        values = np.split(self._unpick @ samples.reshape(-1).astype(self.dtype), self._bounds[1:-1])
        spectra = np.empty((len(values), *self._shape), self.dtype)
        for waves, own, spectrum in zip(self._sheets, values, spectra, strict=True):
            waves.adjoint(own.reshape(1, *waves.shape), out=spectrum)
        images = self._sources.evaluate(convolved(self.transfer, spectra, adjoint=True))
        return (self._unpaint @ images.reshape(-1)).astype(complex)
