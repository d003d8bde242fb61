"""A level and a shift along its normal for each plane, cylinder or sphere of the scan; and a plane's tilt and offset.

All are relative to the surface nearest to the antenna: an error that all share looks like another antenna.
"""

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from xnfft._forward.geometry.misalignment import Motions, plane_motions
from xnfft._instrument.bench import indicator
from xnfft._instrument.parts import Gain, Motion
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import PER_UNIT, Measured, Report, Term, Variable, give_or_take, in_millimetres
from xnfft._solvers.terms import Calibration, Part, Shared
from xnfft._util.types import Array

_TYPICAL_LEVEL, _TYPICAL_TILT = 0.3 * NEPERS_PER_DECIBEL, np.radians(0.3)
# In wavelengths: a millimetre or two, at the frequencies where phases are hard to measure.
_TYPICAL_SHIFT = 0.15


class Surfaces(Term):
    name = "surfaces"
    sizes: ClassVar = {"level": "level", "shift": "length", "surface_tilt": "angle", "surface_offset": "length"}
    variables: ClassVar = {
        "surface_level": Variable("position", "dB"),
        "surface_shift": Variable("position", "m"),
        "surface_tilt": Variable("position", "degree"),
        "surface_offset": Variable("position", "m"),
    }
    assumption = "the surfaces' distances and levels are as recorded"
    blind_spots: ClassVar = {
        "surface_tilt": "no plane is tilted",
        "surface_offset": "no plane is shifted sideways against another",
    }

    @cached_property
    def _labels(self) -> Array:
        """Of each sample, numbered outwards."""
        bench = self.bench
        found = np.unique(bench.surfaces.labels[bench.along("position")], return_inverse=True)[1]
        distances = np.sum((bench.points - bench.setups[0].center) * self._normals, axis=1)
        return np.argsort(np.argsort(np.bincount(found, distances) / np.bincount(found)))[found]

    @cached_property
    def _normals(self) -> Array:
        return self.bench.surfaces.normals[self.bench.along("position")]

    @cached_property
    def _starts(self) -> Array:
        """The first position of each surface."""
        return self.bench.along("position")[np.unique(self._labels, return_index=True)[1]]

    @cached_property
    def _kinds(self) -> list[str]:
        return [self.bench.surfaces.kinds[label] for label in self.bench.surfaces.labels[self._starts]]

    @cached_property
    def _planes(self) -> list[int]:
        return [label for label, kind in enumerate(self._kinds) if kind == "plane"]

    def parts(self) -> list[Part]:
        if not self.bench.surveyable and self._stated is None:
            return []
        labels, length, count = self._labels, _TYPICAL_SHIFT * self.bench.wavelength, len(self._kinds)
        level = Gain(
            **self.wishes("level"), pattern=indicator(labels), shapes=[np.eye(count)[:, 1:]], typical=_TYPICAL_LEVEL
        )
        parts = [level, self._motion("shift", np.arange(count), length)]
        parts.append(self._motion("surface_offset", np.repeat(self._planes, 2), length))
        if not self.wishes("surface_tilt")["stated"]:
            parts.append(self._motion("surface_tilt", np.repeat(self._planes, 2), _TYPICAL_TILT))
        return [part for part in parts if part.shapes[0].size]

    def unseen(self) -> list[Shared]:
        """The nearest plane's tilt only turns the pattern."""
        if not (self.bench.surveyable and self._planes):
            return []
        return [self._motion("surface_tilt", np.ones(2 * len(self._planes)), _TYPICAL_TILT)]

    def _motion(self, name: str, surfaces: Array, typical: float) -> Motion:
        wishes: dict[str, Any] = self.wishes(name)
        # To name the term is to ask for levels and distances. A stated size holds for the nearest surface too.
        wishes["forced"] &= name == "shift" or wishes["stated"] is not None
        shape = np.eye(surfaces.size)[:, (surfaces > 0) | (wishes["stated"] is not None)]
        return Motion(**wishes, shapes=[shape], typical=typical, find=partial(self._motions, name))

    def _motions(self, name: str) -> Motions:
        if name == "shift":
            return Motions(np.equal.outer(np.arange(len(self._kinds)), self._labels)[..., None] * self._normals)
        return plane_motions(self.bench.points, self._normals, [self._labels == own for own in self._planes])[name]

    def report(self, calibration: Calibration, block: int) -> Report:
        variables, findings = {"surface_level": self.along(calibration, "level", block, "surface_level")}, []
        for name in ("shift", "surface_tilt", "surface_offset"):
            variables |= self._by_position(calibration, name, f"surface_{name.removeprefix('surface_')}")
        for name, (values, uncertainties) in variables.items():
            for start, kind in zip(self._starts, self._kinds, strict=True):
                if abs(values[start]) > 0:
                    size = Measured(values[start], uncertainties[start])
                    surface = f"The {kind.replace('irregular', 'part of the scan')} that begins at position {start}"
                    findings.append(self.finding(name, size, f"{surface} {_words(name, size)}"))
        return variables, findings

    def _by_position(self, calibration: Calibration, name: str, variable: str) -> dict[str, Measured]:
        """A tilt or an offset is given as the length of its vector."""
        for values, covariance in self.found(calibration, name).values():
            sizes = np.array([values, np.sqrt(np.abs(covariance.diagonal()))])
            if name != "shift":
                pairs, sizes = sizes.reshape(2, -1, 2), np.zeros((2, len(self._kinds)))
                sizes[:, self._planes] = np.linalg.norm(pairs[0], axis=1), pairs[1].max(axis=1)
            found = np.full((2, self.bench.campaign.sampling.shape[0]), np.nan)
            found[:, self.bench.along("position")] = sizes[:, self._labels] * PER_UNIT[self.variables[variable].unit]
            return {variable: Measured(*found)}
        return {}


def _words(name: str, size: Measured) -> str:
    if name == "surface_level":
        return f"reads {give_or_take(size)} dB too {'high' if size.value > 0 else 'low'}"
    if name == "surface_shift":
        return (
            f"lies {in_millimetres(size)} {'further from' if size.value > 0 else 'closer to'} the antenna than recorded"
        )
    return (
        f"is tilted by {give_or_take(size)}°" if name == "surface_tilt" else f"lies {in_millimetres(size)} to the side"
    )
