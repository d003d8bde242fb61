"""The curves of a cut, with their bands. Angles are in degrees."""

from dataclasses import dataclass

import numpy as np

from xnfft._results.analysis.cuts import SIGMAS, cut_path, level_unit
from xnfft._results.analysis.far_deviation import best_scale
from xnfft._results.analysis.pattern_sky import PatternSky
from xnfft._results.analysis.polarization import axial_ratio, part_of
from xnfft._results.analysis.sky import Sky, intensity_of
from xnfft._util.errors import InputError
from xnfft._util.polarization import Polarization, project
from xnfft._util.types import Array
from xnfft._util.units import decibels

SYMBOLS = {"theta": "θ", "phi": "φ"}


@dataclass(frozen=True)
class Trace:
    """What is drawn along a cut. ``band`` has a lower and an upper row, which are NaN if no error is known."""

    along: Array
    values: Array
    valid: Array
    band: Array
    reference: Array | None = None
    deviation: Array | None = None

    @property
    def drawn(self) -> Array:
        """Where there is a line, and not only a pole on its own."""
        known = np.isfinite(self.values)
        joined = known & (np.convolve(known, np.ones(3))[1:-1] > 1)
        return joined if joined.any() else known


class Cut:
    """The field along one cut, and that of a reference after one complex factor has been fitted."""

    def __init__(self, sky: Sky, other: Sky | None, fixed: str, value: float, start: float) -> None:
        self.sky, self.along = sky, _angles(sky, fixed, start)
        self.angles = cut_path(fixed, value)(self.along)
        self.field, self.valid = sky.field(*self.angles), sky.valid(*self.angles)
        where = f"{SYMBOLS[fixed]} = {value:g}°"
        if np.unique(np.round(self.along[np.isfinite(self.field[0])] % 180, 6)).size < 2:
            held = getattr(sky, fixed)
            nearest = held[np.argmin(np.abs((held - value + 180) % 360 - 180))]
            hint = "It holds too few angles along it" if abs(nearest - value) < 1e-3 else f"The nearest is {nearest:g}°"
            raise InputError(f"The pattern has no cut at {where}. {hint}; choose another, or plot the solution.")
        self.theirs = None
        if other is not None:
            if np.isnan(theirs := other.field(*self.angles)).all():
                raise InputError(f"The reference has no cut at {where}, and its grid cannot give one.")
            self.theirs = theirs / _scale(sky, other)

    def magnitude(self, chosen: Polarization | None, level: str) -> Trace:
        unit, phi = level_unit(self.sky, level), self.angles[1]
        ours = part_of(self.field, phi, chosen) / unit
        amplitude, error = np.linalg.norm(ours, axis=0), SIGMAS * self.sky.error(*self.angles, chosen) / unit
        band = decibels(np.maximum([amplitude - error, amplitude + error], 0))
        if self.theirs is None:
            return Trace(self.along, decibels(amplitude), self.valid, band)
        theirs = part_of(self.theirs, phi, chosen) / unit
        reference, deviation = np.linalg.norm(theirs, axis=0), np.abs(ours - theirs).max(axis=0)
        return Trace(self.along, decibels(amplitude), self.valid, band, decibels(reference), decibels(deviation))

    def phase(self, chosen: Polarization, origin: Polarization) -> Trace:
        """Relative to the phase of the component ``origin`` at the whole pattern's peak."""
        nodes = project(self.sky.nodes, self.sky.phi, origin)
        strongest = nodes.flat[np.argmax(np.nan_to_num(np.abs(nodes) * np.isfinite(self.sky.trusted_nodes)))]

        def phase_of(field: Array) -> Array:
            # Past the pole, a cut's θ and φ vectors run on, and so does its phase.
            return np.angle(project(field, self.angles[1], chosen) * strongest.conj(), deg=True)

        ours, amplitude = phase_of(self.field), np.abs(project(self.field, self.angles[1], chosen))
        share = SIGMAS * self.sky.error(*self.angles, chosen) / np.maximum(amplitude, 1e-300)
        # An error that can cancel the field leaves any phase possible.
        reach = np.where(share >= 1, 360, np.degrees(np.arcsin(np.minimum(share, 1))))
        reference = None if self.theirs is None else phase_of(self.theirs)
        return Trace(self.along, ours, self.valid, np.array([ours - reach, ours + reach]), reference)

    def axial_ratio(self) -> Trace:
        hands = ("rhcp", "lhcp")
        amplitudes = np.array([np.abs(project(self.field, self.angles[1], hand)) for hand in hands])
        errors = SIGMAS * np.array([self.sky.error(*self.angles, hand) for hand in hands])
        order = np.argsort(amplitudes, axis=0)
        (weak, strong), (weak_error, strong_error) = (np.take_along_axis(own, order, 0) for own in (amplitudes, errors))
        sides = np.array([[-1], [1]])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.clip((weak + sides * weak_error) / np.maximum(strong - sides * strong_error, 0), 0, 1)
        reference = None if self.theirs is None else axial_ratio(self.theirs)
        return Trace(self.along, axial_ratio(self.field), self.valid, -decibels((1 - ratios) / (1 + ratios)), reference)


def first_angle(sky: Sky, fixed: str, value: float) -> float:
    """Where the axis of a cut starts, so that it does not part a valid region that lies about 180°."""
    ahead, behind = sky.valid(*cut_path(fixed, value)(np.array([0.0, 180.0])))
    return 0.0 if behind and not ahead else -180.0


def _angles(sky: Sky, fixed: str, start: float) -> Array:
    """A pattern is drawn through its own samples; a solution as finely as it needs."""
    if not isinstance(sky, PatternSky):
        return start + np.linspace(0, 360, 1 + round(1440 / min(sky.step, 2)))
    nodes = np.concatenate([-sky.theta, sky.theta] if fixed == "phi" else [sky.phi])
    nodes = np.concatenate([nodes - 360, nodes, nodes + 360])
    return np.unique(np.round(nodes[(nodes >= start) & (nodes <= start + 360)], 9))


def _scale(sky: Sky, other: Sky) -> complex:
    """The factor of Paulus 2022, (4.15), over all directions that are valid in both, and not only this cut's."""
    grid = next((side for side in (sky, other) if isinstance(side, PatternSky)), sky)
    angles = grid.theta[:, None], grid.phi
    ours, theirs = sky.known.field(*angles), other.field(*angles)
    known = np.isfinite(intensity_of(ours + theirs))
    both = known & sky.valid(*angles) & other.valid(*angles)
    both = both if both.any() else known
    scale = best_scale(ours[:, both], theirs[:, both])
    if not abs(scale) > 0:
        raise InputError("The reference has nothing in common with this pattern: it is zero, or orthogonal to it.")
    return scale
