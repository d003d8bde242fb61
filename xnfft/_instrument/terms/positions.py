"""An error in each recorded position, of the same size along x, y and z."""

from dataclasses import dataclass
from typing import ClassVar

from xnfft._datasets.findings import ALLOWED_FOR
from xnfft._instrument.term import Report, Term, Variable
from xnfft._solvers.terms import Calibration, Local, Part, View
from xnfft._util.types import Array

# In wavelengths. The fit is of first order, which holds up to about five times this.
_TYPICAL = 0.015


@dataclass(frozen=True, eq=False, kw_only=True)
class _Offset(Local):
    def changes(self, view: View) -> Array:
        return view.gradient


class Positions(Term):
    name = "positions"
    sizes: ClassVar = {"length": "length"}
    variables: ClassVar = {"position_error": Variable(None, "m")}

    def parts(self) -> list[Part]:
        return [_Offset(**self.wishes("length"), typical=_TYPICAL * self.bench.wavelength)]

    def report(self, calibration: Calibration, block: int) -> Report:
        size = self.size(calibration, "length", "position_error")
        text = f"The recorded positions scatter by {self.bench.length(size.value)} rms along each axis"
        return {"position_error": size}, [self.finding("position_error", size, text, ALLOWED_FOR)]
