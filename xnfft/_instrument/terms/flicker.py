"""A level that changes from one placement to the next."""

from dataclasses import dataclass
from typing import ClassVar

from xnfft._datasets.findings import ALLOWED_FOR
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Report, Term, Variable
from xnfft._solvers.terms import Calibration, Local, Part, View
from xnfft._util.types import Array

_TYPICAL = 0.2 * NEPERS_PER_DECIBEL


@dataclass(frozen=True, eq=False, kw_only=True)
class _Level(Local):
    def changes(self, view: View) -> Array:
        return view.signal[None]


class Flicker(Term):
    name = "flicker"
    sizes: ClassVar = {"level": "level"}
    variables: ClassVar = {"flicker_level": Variable(None, "dB")}

    def parts(self) -> list[Part]:
        return [_Level(**self.wishes("level"), typical=_TYPICAL)]

    def report(self, calibration: Calibration, block: int) -> Report:
        size = self.size(calibration, "level", "flicker_level")
        text = f"The level flickers by {size.value:.2g} dB rms between placements"
        return {"flicker_level": size}, [self.finding("flicker_level", size, text, ALLOWED_FOR)]
