"""Measuring errors of the sources by their far fields in the valid region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xnfft._forward.geometry.directions import angles_of, fibonacci_directions, spherical_frame
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.operators.far_field import electrical_radius
from xnfft._results.fields.measured_polarization import is_fixed, sole_polarization
from xnfft._retrieval.setup.setup import Setup
from xnfft._util.polarization import project
from xnfft._util.types import Array

Component = Callable[[Array], Array]

_FEWEST_DIRECTIONS = 200
# Directions over the sphere for each squared unit of the antenna's electrical radius, and bounds on their number.
_DENSITY, _FEWEST_OVER_SPHERE, _MOST_OVER_SPHERE = 6, 2000, 300_000
# For a narrow valid region.
_REFINEMENT, _MOST_REFINED = 30, 1_000_000


@dataclass(frozen=True)
class Deviations:
    """Columns of errors of the unknowns, and the largest deviation of each relative to the pattern's peak."""

    unknowns: Array
    total: Array
    copolar: Array

    def typical(self, copolar: bool = False) -> float:
        """A mean of fourth powers, which leans to the worse draws where one flat valley makes them scatter."""
        peaks = self.copolar if copolar else self.total
        return float(np.mean(peaks**4) ** 0.25) if peaks.size else 0.0

    def largest(self, copolar: bool = False) -> float:
        return float(np.max(self.copolar if copolar else self.total, initial=0.0))


def valid_angles(setup: Setup) -> tuple[tuple[Array, Array], bool]:
    """θ and φ of enough directions to find the largest error, and whether they are valid: if none is, all are given."""
    radius = electrical_radius(setup.layout.antenna, setup.layout.k)
    count = int(np.clip(_DENSITY * (radius + 4) ** 2, _FEWEST_OVER_SPHERE, _MOST_OVER_SPHERE))
    for directions in map(fibonacci_directions, (count, min(_REFINEMENT * count, _MOST_REFINED))):
        valid = directions[setup.cones.valid(directions)]
        if len(valid) >= _FEWEST_DIRECTIONS:
            break
    return angles_of(valid if len(valid) else fibonacci_directions(count)), len(valid) > 0


def measured_component(setup: Setup, vectors: Array, angles: tuple[Array, Array]) -> Component | None:
    """From fields of shape (2, direction, column) to the one component that the samples show; None if they show both.

    A probe that keeps its direction determines the field's Cartesian component along it.
    """
    if is_fixed(vectors):
        weights = np.array(spherical_frame(*angles)[1:]) @ vectors[0]
        return lambda fields: np.sum(weights[..., None] * fields, axis=0)
    polarization = sole_polarization(setup.positions, vectors, outline_of(setup.layout.antenna).mean(axis=0))
    if polarization is None:
        return None
    return lambda fields: project(fields, np.degrees(angles[1])[:, None], polarization)


def measure(
    setup: Setup,
    angles: tuple[Array, Array],
    x: Array,
    changes: dict[str, Array],
    others: dict[str, Array],
    absolute: bool,
    component: Component | None,
) -> dict[str, Deviations]:
    """Of named columns of small ``changes`` of the unknowns x, and of ``others`` that stand in their place.

    Unless phases are ``absolute``, the common phase is no error. Without a ``component``, all is co-polar.
    """
    named = changes | others
    fields = setup.radiate(np.column_stack([x, *named.values()]), *angles)
    own, bounds = fields[..., :1], np.cumsum([1, *(columns.shape[1] for columns in named.values())])
    peak, found = np.abs(own).max() + 1e-300, {}
    for (name, unknowns), field in zip(named.items(), np.split(fields, bounds[:-1], axis=-1)[1:], strict=True):
        overlaps = np.sum(own.conj() * field, axis=(0, 1)) / (np.sum(np.abs(own) ** 2) + 1e-300) * (not absolute)
        if name in changes:
            errors, field = unknowns - 1j * overlaps.imag * x[:, None], field - 1j * overlaps.imag * own
        else:
            turns = np.exp(-1j * np.angle(overlaps + absolute))
            errors, field = turns * unknowns - x[:, None], turns * field - own
        total = copolar = np.abs(field).max(axis=(0, 1)) / peak
        if component is not None:
            copolar = np.abs(component(field)).max(axis=0) / peak
        found[name] = Deviations(errors, total, copolar)
    return found
