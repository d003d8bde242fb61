"""The axes of a spherical or cylindrical range: the zero of θ, axes that miss each other, a probe off the axis."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from xnfft._forward.geometry.misalignment import Motions, range_axes
from xnfft._instrument.bench import Bench
from xnfft._instrument.parts import Motion
from xnfft._instrument.term import Measured, Report, Term, Variable, give_or_take, in_millimetres
from xnfft._solvers.terms import Calibration, Effect, Part, Shared, View
from xnfft._util.types import Array

_TYPICAL_ANGLE = np.radians(0.3)
# In wavelengths.
_TYPICAL_LENGTH = 0.05
_SMALL_ROLL = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class _Roll(Shared):
    """About the surface's normal, in radians."""

    bench: Bench

    def changes(self, view: View) -> Array:
        turns, unknowns = self.effect(np.array([_SMALL_ROLL]), view).rotation, view.find_unknowns()
        ahead, behind = (
            self.bench.moved(unknowns, np.zeros(np.shape(turns)), sign * np.asarray(turns)) for sign in (1, -1)
        )
        return ((ahead - behind) / (2 * _SMALL_ROLL))[None]

    def effect(self, values: Array, view: View) -> Effect:
        return Effect(rotation=values[0] * self.bench.surfaces.normals[self.bench.along("position")])


class Alignment(Term):
    name = "alignment"
    sizes: ClassVar = {
        "theta_zero": "angle",
        "axis_offset": "length",
        "probe_misalignment": "length",
        "probe_roll": "angle",
    }
    variables: ClassVar = {name: Variable(None, "degree" if kind == "angle" else "m") for name, kind in sizes.items()}
    lasting = ("theta_zero", "axis_offset", "probe_misalignment")
    assumption = "the positioner's axes are aligned"
    blind_spots: ClassVar = {"probe_roll": "the probe is not rolled about its axis"}

    @property
    def _kind(self) -> str | None:
        kinds = set(self.bench.surfaces.kinds) if self.bench.surveyable else set()
        return kinds.pop() if kinds in ({"sphere"}, {"cylinder"}) else None

    @cached_property
    def _motions(self) -> dict[str, Motions]:
        bench, sampling = self.bench, self.bench.campaign.sampling
        ports = sampling.polarizations.reshape(*sampling.shape, 3)[bench.visited, :, 0]
        surfaces = bench.surfaces.of(bench.visited)
        return range_axes(sampling.stations[bench.visited], surfaces, ports, bench.points, bench.placements)

    def parts(self) -> list[Part]:
        if self._kind is None:
            return []
        # The samples choose between the two ways of covering a sphere.
        shapes = list(np.eye(2 if self._kind == "sphere" else 1)[..., None])
        typical = {"angle": _TYPICAL_ANGLE, "length": _TYPICAL_LENGTH * self.bench.wavelength}
        return [
            Motion(
                **self.wishes(name), shapes=shapes, typical=typical[self.sizes[name]], find=partial(self._motion, name)
            )
            for name in self.lasting
            # A cylinder has one axis of rotation.
            if name != "axis_offset" or self._kind == "sphere"
        ]

    def unseen(self) -> list[Shared]:
        """A roll that is the same everywhere gives the field of another antenna."""
        return [_Roll(**self.wishes("probe_roll"), shapes=[np.ones((1, 1))], typical=_TYPICAL_ANGLE, bench=self.bench)]

    def _motion(self, name: str) -> Motions:
        return self._motions[name]

    def report(self, calibration: Calibration, block: int) -> Report:
        found = {name: self.size(calibration, name, name) for name in self.sizes if self.found(calibration, name)}
        return found, [self.finding(name, size, self._words(name, size)) for name, size in found.items()]

    def _words(self, name: str, size: Measured) -> str:
        more, sphere = size.value > 0, self._kind == "sphere"
        if name == "theta_zero" and sphere:
            return f"The θ axis reads {give_or_take(size)}° too {'low' if more else 'high'}"
        if name == "theta_zero":
            return f"The probe's rail leans {give_or_take(size)}° {'away from' if more else 'towards'} the axis"
        if name == "probe_roll":
            return f"The probe is rolled by {give_or_take(size)}°"
        if name == "axis_offset":
            return f"The θ and φ axes miss each other by {in_millimetres(size)}"
        return f"The probe is {in_millimetres(size)} off the range's axis, towards {'higher' if more else 'lower'} φ"
