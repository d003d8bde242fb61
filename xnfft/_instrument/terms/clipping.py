"""Samples at the receiver's ceiling, which are only lower bounds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xnfft._datasets.instrument import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Term, Variable, signed
from xnfft._solvers.terms import Calibration, Exclusion, Part, View
from xnfft._util.types import Array

# The relative thicknesses that a ceiling may have, from the rounding of a file to noise that is added after it.
_THICKNESSES = (1e-6, 1e-4, 1e-3, 4e-3, 0.015, 0.04)
# A ceiling holds at least so many samples, and so many times as many as an equal band below it.
_FEWEST, _CROWDING = 5, 5.0
_FEWEST_EQUAL = 3
_BANDS_BELOW = 3
# The fit must lie above the ceiling by this mean score in the end, and by this sum.
_MEAN_SCORE, _DECISIVE = 3.0, 25.0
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

    def left_out(self, view: View, before: Array | None, wary: bool) -> Array:
        return self.suspects if before is None else self._scores(view) > 0

    def confirmed(self, view: View) -> bool:
        scores = self._scores(view)
        return self.sharp or bool(scores @ np.abs(scores) > max(_DECISIVE, _MEAN_SCORE * np.sum(scores > 0)))

    def _scores(self, view: View) -> Array:
        return self.suspects * (np.abs(view.signal) - np.abs(view.measured)) / view.spread


class Clipping(Term):
    name = "clipping"
    variables: ClassVar = {"clipping_level": Variable(None, "dB")}

    def parts(self) -> list[Part]:
        """Each channel may have a ceiling of its own, or all the same."""
        bench, magnitudes = self.bench, np.abs(self.bench.problem.data)
        suspects, sharp = np.zeros(magnitudes.size, dtype=bool), False
        for labels in (bench.blocks, bench.blocks * bench.campaign.sampling.shape[2] + bench.along("channel")):
            for label in np.flatnonzero(np.bincount(labels)):
                own = labels == label
                if magnitudes[own].any() and (top := plateau(magnitudes[own])).any():
                    suspects[own] |= top
                    sharp |= is_sharp(magnitudes[own])
        return [_Ceiling(term=self.name, name="amplitude", suspects=suspects, sharp=sharp)] if suspects.any() else []

    def report(self, calibration: Calibration, block: int) -> tuple[dict[str, Measured], str]:
        mask, rows = self.mask(calibration, block), self.bench.problem.rows[block]
        if not mask.any():
            return {}, ""
        assert calibration.signal is not None
        peak = np.abs(calibration.signal * calibration.gain)[rows].max()
        levels = np.log(np.abs(self.bench.problem.data[rows][mask]) / peak) / NEPERS_PER_DECIBEL
        ceiling = f"{signed(levels.mean())} dB relative to the true peak"
        sentence = f"The receiver clips {mask.sum()} samples, at {ceiling}; left out"
        return {"clipping_level": Measured(levels.mean(), levels.std())}, sentence
