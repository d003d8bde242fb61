"""A power that the detector adds to every reading."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Report, Term, Variable, signed
from xnfft._solvers.terms import Calibration, Effect, Part, Shared, View
from xnfft._util.types import Array

# Relative to the peak's power.
_TYPICAL = 1e-4
_BELOW = 0.01
# What is left of a reading's power at the least, so that it keeps its phase.
_LEAST_LEFT = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class _Power(Shared):
    """Relative to that of the largest sample."""

    data: Array
    peaks: Array

    def changes(self, view: View) -> Array:
        """By the secant, since the slope at a null is infinite."""
        sizes = np.abs(view.signal) + np.abs(view.measured) + view.spread
        return (np.exp(1j * np.angle(view.signal)) * self.peaks**2 / sizes)[None]

    def effect(self, values: Array, view: View) -> Effect:
        left = 1 - values[0] * self.peaks**2 / (np.abs(self.data) ** 2 + 1e-300)
        return Effect(offset=self.data * (1 - np.sqrt(np.maximum(left, _LEAST_LEFT))))


class Floor(Term):
    name = "floor"
    sizes: ClassVar = {"floor": "amplitude"}
    variables: ClassVar = {"floor_level": Variable(None, "dB")}
    assumption = "the detector adds no power of its own"

    def parts(self) -> list[Part]:
        bench, wishes = self.bench, self.wishes(self.name)
        wishes["stated"] = wishes["stated"] and wishes["stated"] ** 2
        # Only noise takes a reading below the floor.
        most = float(np.quantile(np.abs(bench.problem.data) / bench.peaks, _BELOW) ** 2)
        if most < _TYPICAL**2 and not wishes["forced"]:
            return []
        shapes = [np.ones((1, 1))]
        return [
            _Power(**wishes, shapes=shapes, typical=_TYPICAL, most=most, data=bench.problem.data, peaks=bench.peaks)
        ]

    def report(self, calibration: Calibration, block: int) -> Report:
        (own,) = self.found(calibration, self.name).values()
        deviation = np.sqrt(own.covariance.item())
        power = max(own.values.item(), deviation / 10, 1e-30)
        size = Measured(10 * np.log10(power), deviation / power / 2 / NEPERS_PER_DECIBEL)
        text = f"The detector adds a power of {signed(size.value, 0)} dB relative to the peak"
        return {"floor_level": size}, [self.finding("floor_level", size, text)]
