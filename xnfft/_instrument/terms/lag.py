"""A reading that is late along the path: backlash on a serpentine, or a drone's clock."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from xnfft._forward.geometry.misalignment import Motions, Travel, travel_of
from xnfft._instrument.parts import Motion
from xnfft._instrument.term import Measured, Report, Term, Variable, give_or_take, in_millimetres
from xnfft._solvers.terms import Calibration, Part, Shared

# In wavelengths.
_TYPICAL = 0.05


class Lag(Term):
    """Where there are times, the lag grows with the speed, and its length is that at the usual speed."""

    name = "lag"
    sizes: ClassVar = {"lag": "length"}
    variables: ClassVar = {"lag": Variable(None, "m"), "lag_time": Variable(None, "s")}
    lasting = ("lag",)
    blind_spots: ClassVar = {"lag": "the readings do not lag behind the positions"}

    @cached_property
    def _travel(self) -> Travel:
        bench, campaign = self.bench, self.bench.campaign
        times = campaign.times[bench.visited] if campaign.timed else None
        return travel_of(campaign.sampling.stations[bench.visited], bench.surfaces.of(bench.visited), times)

    @cached_property
    def _part(self) -> Motion:
        typical = _TYPICAL * self.bench.wavelength
        return Motion(**self.wishes("lag"), shapes=[np.ones((1, 1))], typical=typical, find=self._motions)

    def parts(self) -> list[Part]:
        return [self._part] if self.bench.surveyable and self.bench.resolution and self._travel.reverses else []

    def unseen(self) -> list[Shared]:
        """If all lines run the same way, a lag only moves or turns the whole scan."""
        return [self._part] if self.bench.resolution and not self.parts() else []

    def _motions(self) -> Motions:
        return Motions(*(own[None, self.bench.placements] for own in self._travel[:2]))

    def report(self, calibration: Calibration, block: int) -> Report:
        found = {"lag": (size := self.size(calibration, "lag", "lag"))}
        text = f"The readings are taken {in_millimetres(size)} {'late' if size.value > 0 else 'early'} along the path"
        if np.isfinite(speed := self._travel.speed):
            found["lag_time"] = Measured(size.value / speed, size.uncertainty / speed)
            text += f", which is {give_or_take(found['lag_time'])} s"
        return found, [self.finding("lag", size, text)]
