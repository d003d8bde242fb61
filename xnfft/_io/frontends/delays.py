"""A sweep's power over delay, and the filter that keeps one span of it. Plain arrays, in Hz and seconds."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import format_frequency

_FEWEST_FREQUENCIES = 8
# How far a frequency may lie from an even grid, in steps, and how much of that grid the sweep must fill.
_UNEVENNESS, _LEAST_FILLED = 0.01, 0.5
_DELAYS_PER_RESOLUTION = 8
# A Kaiser window with side lobes near −60 dB.
_KAISER_BETA = 8.0
_SHARPENINGS = 3
# Relative to the mean power. It keeps the covariance of a noiseless sweep invertible.
_NOISE_FLOOR = 1e-9


@dataclass(frozen=True)
class Sweep:
    """Frequencies as whole numbers of steps above the lowest. Delays repeat with ``period``."""

    places: Array
    step: float

    @classmethod
    def of(cls, frequencies: Array) -> "Sweep":
        if frequencies.size < _FEWEST_FREQUENCIES:
            raise InputError(
                f"Delays need a sweep of at least {_FEWEST_FREQUENCIES} frequencies; there are {frequencies.size}."
            )
        offsets, gaps = frequencies - frequencies.min(), np.diff(np.sort(frequencies))
        step = offsets.max() / np.round(gaps / gaps.min()).sum()
        places = np.round(offsets / step).astype(int)
        if np.abs(offsets / step - places).max() > _UNEVENNESS or places.size < _LEAST_FILLED * places.max():
            raise InputError(
                f"Delays need evenly spaced frequencies, but the steps are from {format_frequency(gaps.min())} to "
                f"{format_frequency(gaps.max())}. Select one segment of the sweep."
            )
        return cls(places, float(step))

    @property
    def period(self) -> float:
        return 1 / self.step

    @property
    def resolution(self) -> float:
        return self.period / int(self.places.max())

    @property
    def delays(self) -> Array:
        count = _DELAYS_PER_RESOLUTION * fft.next_fast_len(int(self.places.max()) + 1)
        return np.arange(count) * self.period / count

    def over_delay(self, matrix: Array) -> Array:
        """aᴴ·M·a at each delay, where a is the sweep of a single arrival."""
        count = self.delays.size
        lags = np.subtract.outer(self.places, self.places).reshape(-1) % count
        sums = np.bincount(lags, matrix.real.reshape(-1), count) + 1j * np.bincount(
            lags, matrix.imag.reshape(-1), count
        )
        return np.maximum(count * fft.ifft(sums).real, 0)

    def covariance(self, powers: Array) -> Array:
        """Between the frequencies, of independent arrivals with these powers."""
        return fft.fft(powers)[np.subtract.outer(self.places, self.places)]

    def response(self, covariance: Array) -> Array:
        """The power over delay as an analyser shows it, with a window against side lobes."""
        window = np.kaiser(self.places.max() + 1, _KAISER_BETA)[self.places]
        return self.over_delay(covariance * np.outer(window, window)) / window.sum() ** 2


class Gate:
    """The least-squares estimate of what arrives inside the gate, given the power that arrives at each delay.

    A gate that multiplies a transformed sweep takes the field for zero outside the band, and so distorts the band's
    ends. This one assumes nothing there. The powers are sharpened by the iterative adaptive approach, so that the
    window's main lobe does not carry a strong arrival across the gate's edge.
    """

    def __init__(self, sweep: Sweep, covariance: Array, inside: Array) -> None:
        floor = _NOISE_FLOOR * np.trace(covariance).real / len(covariance) * np.eye(len(covariance))
        powers = sweep.response(covariance) / _DELAYS_PER_RESOLUTION
        for _ in range(_SHARPENINGS):
            inverse = linalg.inv(sweep.covariance(powers) + floor)
            powers = sweep.over_delay(inverse @ covariance @ inverse) / sweep.over_delay(inverse) ** 2
            powers /= _DELAYS_PER_RESOLUTION
        self._inverse = linalg.inv(sweep.covariance(powers) + floor)
        wanted = sweep.covariance(powers * inside)
        self._filter = wanted @ self._inverse
        scatter = np.abs(np.diag(wanted) - np.einsum("ij,ji->i", self._filter, wanted))
        # What arrives just outside the gate cannot be told from the antenna's own ringing, so it may be wrongly lost.
        beside = ndimage.maximum_filter1d(inside, 2 * _DELAYS_PER_RESOLUTION + 1, mode="wrap") & ~inside
        doubtful = sweep.covariance(powers * beside) @ self._inverse
        self.errors = np.sqrt(scatter + np.sum(doubtful @ covariance * doubtful.conj(), axis=1).real.clip(0))

    def __call__(self, sweeps: Array) -> Array:
        """Of shape (frequency, sample). A missing value is bridged by its likeliest one, and stays missing."""
        missing = np.isnan(sweeps)
        filled = np.where(missing, 0, sweeps)
        for sample in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
            gaps = missing[:, sample]
            rows = self._inverse[gaps]
            filled[gaps, sample] = -np.linalg.solve(rows[:, gaps], rows @ filled[:, sample])
        return np.where(missing, np.nan, self._filter @ filled)
