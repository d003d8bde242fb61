"""Samples at the receiver's ceiling, which are only lower bounds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xnfft._datasets.findings import LEFT_OUT
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Report, Term, Variable, signed
from xnfft._solvers.terms import DECISIVE, Calibration, Exclusion, Part, View
from xnfft._util.types import Array

# The relative thicknesses that a ceiling may have, from the rounding of a file to noise that is added after it.
_THICKNESSES = (1e-6, 1e-4, 1e-3, 4e-3, 0.015, 0.04)
# A ceiling holds at least so many samples, and so many times as many as an equal band below it.
_FEWEST, _CROWDING = 5, 5.0
_FEWEST_EQUAL = 3
_BANDS_BELOW = 3
# The fit must lie above the ceiling by this mean squared score.
_MEAN_SCORE = 3.0
# Equal samples at the top prove a ceiling if so many samples below them make that as unlikely as this.
_WITNESSES, _BY_CHANCE = 50, 1e-5
_MOSTLY_TIED = 0.4


def plateau(magnitudes: Array) -> Array:
    """Which samples crowd at the top."""
    depths = 1 - magnitudes / magnitudes.max()
    found, most = np.zeros(depths.size, dtype=bool), _CROWDING
    for thickness in _THICKNESSES:
        top = depths <= thickness
        below = (np.sum(depths <= (1 + _BANDS_BELOW) * thickness) - top.sum() + 1) / _BANDS_BELOW
        if top.sum() >= (_FEWEST if thickness > _THICKNESSES[0] else _FEWEST_EQUAL) and top.sum() / below > most:
            found, most = top, top.sum() / below
    return found


def is_sharp(magnitudes: Array) -> bool:
    """Whether the top samples are equal while those below are not. Rounding and symmetry make ties at every level."""
    top = magnitudes >= (1 - _THICKNESSES[0]) * magnitudes.max()
    below = np.sort(magnitudes[~top])[-_WITNESSES:]
    tied = (np.sum(below[:-1] >= (1 - _THICKNESSES[0]) * below[1:]) + 1) / (below.size + 1)
    return bool(tied < _MOSTLY_TIED and tied ** (top.sum() - 1) < _BY_CHANCE)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Ceiling(Exclusion):
    """A symmetric antenna has a plateau too. A ceiling is ``sharp``, or the fit of the other samples rises above it."""

    suspects: Array
    sharp: bool

    def left_out(self, view: View, before: Array | None, doubt: Array) -> Array:
        scores = self.suspects * (np.abs(view.signal) - np.abs(view.measured)) / np.sqrt(view.spread**2 + doubt)
        if before is None:
            # A fit follows the ceiling while it is among the samples, but not down to the noise.
            strained = scores @ scores > DECISIVE + view.redundancy * self.suspects.sum() or np.any(doubt)
            return self.suspects & (self.sharp or strained)
        decisive = scores @ np.abs(scores) > DECISIVE + _MEAN_SCORE * np.sum(scores > 0)
        return (scores > 0) & (self.sharp or decisive)


class Clipping(Term):
    name = "clipping"
    sizes: ClassVar = {"amplitude": "amplitude"}
    variables: ClassVar = {"clipping_level": Variable(None, "dB")}

    def parts(self) -> list[Part]:
        """Each channel may have a ceiling of its own, or all the same."""
        bench, magnitudes = self.bench, np.abs(self.bench.problem.data)
        suspects, sharp = np.zeros(magnitudes.size, dtype=bool), False
        for labels in (bench.blocks, bench.blocks * bench.campaign.sampling.shape[2] + bench.along("channel")):
            for label in np.flatnonzero(np.bincount(labels)):
                own = labels == label
                if magnitudes[own].any() and plateau(magnitudes[own]).any():
                    distinct = magnitudes[self._distinct(np.flatnonzero(own))]
                    suspects[own] |= magnitudes[own] >= distinct[plateau(distinct)].min(initial=np.inf)
                    sharp |= is_sharp(distinct)
        ceiling = _Ceiling(term=self.name, name="amplitude", certain=True, suspects=suspects, sharp=sharp)
        # With most samples at the top, there is nothing to fit the antenna to.
        return [ceiling] if 0 < suspects.mean() < 0.5 else []

    def _distinct(self, samples: Array) -> Array:
        """Without those that repeat another's position and magnitude, as a row that was written twice does."""
        bench = self.bench
        rows = np.column_stack([bench.points[samples], np.abs(bench.problem.data[samples])])
        return samples[np.unique(rows, axis=0, return_index=True)[1]]

    def report(self, calibration: Calibration, block: int) -> Report:
        mask, rows = self.mask(calibration, block), self.bench.problem.rows[block]
        if not mask.any():
            return {}, []
        assert calibration.signal is not None
        peak = np.abs(calibration.signal * calibration.gain)[rows].max()
        levels = np.log(np.abs(self.bench.problem.data[rows][mask]) / peak) / NEPERS_PER_DECIBEL
        ceiling = f"{signed(levels.mean())} dB relative to the true peak"
        size, text = Measured(levels.mean(), levels.std()), f"The receiver clips {mask.sum()} samples, at {ceiling}"
        return {"clipping_level": size}, [self.finding("clipping_level", size, text, LEFT_OUT)]
