"""A level that changes from one placement to the next."""

from dataclasses import dataclass
from typing import ClassVar

from xnfft._datasets.instrument import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Term, Variable
from xnfft._solvers.terms import Calibration, Local, Part, View
from xnfft._util.types import Array

_TYPICAL = 0.2 * NEPERS_PER_DECIBEL


@dataclass(frozen=True, eq=False, kw_only=True)
class _Level(Local):
    def changes(self, view: View) -> Array:
        return view.signal[None]


class Flicker(Term):
    name = "flicker"
    variables: ClassVar = {"flicker_level": Variable(None, "dB")}

    def parts(self) -> list[Part]:
        return [_Level(**self.wishes("level"), typical=_TYPICAL)]

    def report(self, calibration: Calibration, block: int) -> tuple[dict[str, Measured], str]:
        size = self.size(calibration, "level", "flicker_level")
        return {"flicker_level": size}, f"The level flickers by {size.value:.2g} dB rms between placements; allowed for"
