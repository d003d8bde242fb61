"""A gain that falls with the level, in proportion to the power."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Report, Term, Variable, give_or_take
from xnfft._solvers.terms import Calibration, Effect, Part, Shared, View
from xnfft._util.types import Array

_TYPICAL = 0.3 * NEPERS_PER_DECIBEL
# With more, the readings would fall again before the peak.
_MOST = 0.5
_INVERSIONS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class _Loss(Shared):
    """In nepers at the peak."""

    magnitudes: Array
    rows: list[slice]

    def _powers(self, magnitudes: Array, view: View) -> Array:
        peaks = [np.full(own.stop - own.start, np.abs(view.signal[own]).max() + 1e-300) for own in self.rows]
        return np.minimum(magnitudes / np.concatenate(peaks), 1) ** 2

    def changes(self, view: View) -> Array:
        """By the fit's power, since the samples' own noise would pass for evidence."""
        return -(self._powers(np.abs(view.signal), view) * view.signal)[None]

    def effect(self, values: Array, view: View) -> Effect:
        """By the samples' own power, which is right wherever the probe really was."""
        loss = np.zeros(self.magnitudes.size)
        for _ in range(_INVERSIONS):
            loss = values[0] * self._powers(self.magnitudes * np.exp(loss), view)
        return Effect(log_gain=-loss)


class Compression(Term):
    name = "compression"
    sizes: ClassVar = {"compression": "level"}
    variables: ClassVar = {"compression": Variable(None, "dB")}
    assumption = "the receiver is linear"

    def parts(self) -> list[Part]:
        return [
            _Loss(
                **self.wishes(self.name),
                shapes=[np.ones((1, 1))],
                typical=_TYPICAL,
                most=_MOST,
                magnitudes=np.abs(self.bench.problem.data),
                rows=self.bench.problem.rows,
            )
        ]

    def report(self, calibration: Calibration, block: int) -> Report:
        size = self.size(calibration, self.name, self.name)
        text = f"The receiver compresses by {give_or_take(size)} dB at the peak"
        return {self.name: size}, [self.finding(self.name, size, text)]
