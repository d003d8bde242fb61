"""Components of a far field. Angles are in degrees, and fields have their θ and φ parts along the first axis."""

from collections.abc import Sequence

import numpy as np

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._results.analysis.sky import Sky, highest, intensity_of
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import (
    ORTHOGONAL,
    REAR,
    REARWARD,
    Polarization,
    best_polarization,
    orthogonal,
    project,
    tilt,
)
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_scalar, decibels

COMPONENTS = ("total", "co", "cross", *ORTHOGONAL)
_NAMES = {"x": "ludwig_x", "y": "ludwig_y"}


def describe(polarization: Polarization) -> str:
    """As the ``co=`` argument would take it."""
    return polarization if isinstance(polarization, str) else f"{polarization:g} degree"


def co_polarization(co: Measure, skies: Sequence[Sky]) -> Polarization:
    """The ``co=`` argument. By default, the only one that was measured, or the one with most of the beam."""
    if isinstance(co, str) and co[:1].isalpha():
        check_choice(co.lower(), [*ORTHOGONAL, *REAR], "polarization")
        return co.lower()
    if co is not None:
        return as_scalar(co, "degree", "co")
    if skies[0].measured is not None:
        return skies[0].measured
    fields, angles, rear = [], [], True
    for sky in skies:
        levels = sky.trusted_nodes if highest(sky.trusted_nodes) > 0 else intensity_of(sky.nodes)
        directions = spherical_frame(np.radians(sky.theta[:, None]), np.radians(sky.phi))[0]
        peak = directions.reshape(-1, 3)[np.argmax(levels >= highest(levels) * (1 - 1e-6))]
        rows, columns = np.nonzero((levels >= highest(levels) / 2) & (levels > 0) & (directions @ peak > 0.5))
        weights = np.sin(np.radians(sky.theta[rows])) + 1e-3
        fields.append(sky.nodes[:, rows, columns] * np.sqrt(weights / np.sum(weights * levels[rows, columns])))
        angles.append(sky.phi[columns])
        rear &= bool(peak[2] < REARWARD)
    return best_polarization(np.hstack(fields), np.concatenate(angles), rear=rear)[0]


def axial_ratio(field: Array) -> Array:
    right, left = np.abs(field[0] + 1j * field[1]), np.abs(field[0] - 1j * field[1])
    with np.errstate(invalid="ignore"):
        return -decibels((right - left) / (right + left))


def default_component(skies: Sequence[Sky]) -> str:
    """All that was measured."""
    return "total" if skies[0].measured is None else "co"


def choose_component(component: str, co: Measure, skies: Sequence[Sky]) -> Polarization | None:
    """The polarization that a ``component=`` argument stands for, or None for the whole field."""
    check_choice(component, COMPONENTS, "component")
    if component in ("co", "cross"):
        chosen = co_polarization(co, skies)
        return chosen if component == "co" else orthogonal(chosen)
    if co is not None:
        raise InputError(f"co= has no bearing on component={component!r}; ask for component='co' or 'cross'.")
    return None if component == "total" else component


def part_of(field: Array, phi: Array, polarization: Polarization | None) -> Array:
    """Both components or a single one, along the first axis."""
    return field if polarization is None else project(field, phi, polarization)[None]


def component_variables(field: Array, phi: Array, co: Polarization, unit: str) -> dict[str, tuple[Array, str]]:
    """Every component and the polarization ellipse, each with its unit."""
    named = {_NAMES.get(name, name): name for name in ORTHOGONAL} | {"co": co, "cross": orthogonal(co)}
    variables = {f"e_{name}": (project(field, phi, chosen), unit) for name, chosen in named.items()}
    return variables | {"axial_ratio": (axial_ratio(field), "dB"), "tilt": (tilt(field[0], field[1]), "degree")}
