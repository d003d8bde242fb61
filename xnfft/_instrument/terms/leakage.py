"""A constant that the receiver adds to coherent samples, for each port and frequency."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from xnfft._instrument.bench import indicator
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Report, Term, Variable, signed
from xnfft._solvers.terms import Calibration, Effect, Part, Shared, View
from xnfft._util.types import Array

# Relative to the largest sample.
_TYPICAL = 0.003
_MOST_CONSTANTS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class _Constant(Shared):
    """The real parts of the constants and then the imaginary ones, relative to the largest sample."""

    pattern: sparse.csr_array
    peaks: Array

    def changes(self, view: View) -> Array:
        return self.pattern.T.toarray() * (self.peaks / view.gain * view.turn)

    def effect(self, values: Array, view: View) -> Effect:
        return Effect(offset=self.peaks * (self.pattern @ values))


class Leakage(Term):
    name = "leakage"
    sizes: ClassVar = {"amplitude": "amplitude"}
    variables: ClassVar = {"leakage_level": Variable(None, "dB")}
    assumption = "nothing leaks into the receiver"

    def parts(self) -> list[Part]:
        bench, wishes = self.bench, self.wishes("amplitude")
        _, polarizations, channels = bench.campaign.sampling.shape
        ports = (bench.blocks * polarizations + bench.along("polarization")) * channels + bench.along("channel")
        labels = np.unique(ports, return_inverse=True)[1]
        # Short groups have no common reference, in which a leak would be constant.
        if not (wishes["forced"] or (bench.lasting and labels.max() < _MOST_CONSTANTS)):
            return []
        pattern = sparse.hstack([indicator(labels), 1j * indicator(labels)], format="csr")
        shapes = [np.eye(pattern.shape[1]) / np.sqrt(2)]
        return [_Constant(**wishes, pattern=pattern, shapes=shapes, typical=_TYPICAL, peaks=bench.peaks)]

    def report(self, calibration: Calibration, block: int) -> Report:
        ((part, own),) = self.found(calibration, "amplitude").items()
        pattern = part.pattern[self.bench.problem.rows[block]]
        leaks = np.abs(pattern @ own.values)
        strongest = pattern[[int(leaks.argmax())]].toarray()[0]
        deviation = np.sqrt(abs(strongest @ own.covariance @ strongest.conj()) / 2)
        size = max(leaks.max(), 1e-15)
        level = Measured(np.log(size) / NEPERS_PER_DECIBEL, deviation / size / NEPERS_PER_DECIBEL)
        text = f"The receiver adds a constant of {signed(level.value, 0)} dB relative to the peak"
        return {"leakage_level": level}, [self.finding("leakage_level", level, text)]
