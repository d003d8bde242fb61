"""Closed cuts through a far field. Angles are in degrees."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xnfft._results.analysis.sky import Sky
from xnfft._results.fields.far_field import angle_axis
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels

# From the angle along a cut to θ and φ.
Path = Callable[[Array], tuple[Array, Array]]
# A lobe stands at least 1 dB above the dip that parts it from a higher one; less is ripple.
DIP = 10**-0.1
_SAMPLES_PER_STEP = 16
# Bands, error bars and decisions take so many standard deviations, for about 95%.
SIGMAS = 2


def power_ratio(ratio: Any) -> Any:
    return decibels(np.sqrt(ratio))


def cut_path(fixed: str, angle: float, symmetric: bool = False) -> Path:
    """The circle on which θ or φ has one value. At a fixed φ it runs on through the poles."""

    def path(along: Array) -> tuple[Array, Array]:
        along = 180 - np.abs(180 - along) if symmetric else along
        return (along, np.full(along.shape, angle)) if fixed == "phi" else (np.full(along.shape, angle), along)

    return path


def which_cut(phi: Measure, theta: Measure) -> tuple[str, Array]:
    """The name and the values of the angle that is held fixed."""
    if phi is not None and theta is not None:
        raise InputError("Give phi= for a cut along θ or theta= for a cut along φ, not both.")
    fixed, value = ("phi", phi) if theta is None else ("theta", theta)
    return fixed, angle_axis(value, fixed, np.array([0.0, 90.0]))


def level_unit(sky: Sky, level: str) -> float:
    """The amplitude that 0 dB stands for."""
    check_choice(level, ("normalized", "directivity"), "level")
    unit = np.sqrt(sky.known.peak if level == "normalized" else sky.total / (4 * np.pi))
    if not unit > 0:
        raise InputError("This pattern's grid cannot give the directivity. Use level='normalized'.")
    return float(unit)


def cut_angles(sky: Sky) -> Array:
    """Fine steps round a circle, which meet the nodes of a regular grid."""
    count = 2 * _SAMPLES_PER_STEP * int(np.ceil(180 / sky.step - 1e-3))
    return np.arange(count) * 360 / count


def half_power_edges(levels: Array) -> tuple[float, float]:
    """How far behind and ahead the lobe about the first of the intensities ends. They go evenly round a circle."""
    edges, half = [], np.sqrt(levels[0] / 2)
    for side in (np.sqrt(np.roll(levels[::-1], 1)), np.sqrt(levels)):
        end = int(np.argmin(side >= half))
        if not end:
            return np.nan, np.nan
        edges.append((end - (half - side[end]) / (side[end - 1] - side[end])) * 360 / levels.size)
    return -edges[0], edges[1]
