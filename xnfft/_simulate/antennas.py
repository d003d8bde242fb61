"""Antennas of dipoles, as solutions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.solution import Radiator, solution_dataset
from xnfft._forward.geometry.directions import normalized
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._simulate import arguments
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import as_scalar, wavenumber
from xnfft._version import __version__

# In wavelengths on each side: equivalent sources need this much room around the true ones.
MARGIN = 0.25
# The share of its box that a random antenna fills along each axis.
_FILL = 0.8


def dipole_array(
    *,
    frequency: Measure,
    position: Measure,
    direction: Any = (0, 0, 1),
    excitation: Any = 1.0,
    length: Measure = None,
    kind: str = "electric",
) -> xr.Dataset:
    """Dipoles in free space, with no coupling between them.

    Parameters
    ----------
    frequency
        One frequency or several.
    position
        The elements' centres, of shape (element, 3).
    direction
        One vector, or one for each element.
    excitation
        Complex: one value, one for each element, or the shape (frequency, element). It is the moment I·l in A·m,
        or with ``length`` the amplitude of the standing wave in A. For magnetic dipoles, these times 377 Ω.
    length
        Makes each element a thin wire with a sinusoidal current. By default, they are Hertzian dipoles.
    kind
        ``"electric"`` or ``"magnetic"``.

    Returns
    -------
    xarray.Dataset
        A solution, whose box leaves a quarter of the shortest wavelength around the dipoles.
    """
    check_choice(kind, ("electric", "magnetic"), "kind of dipole")
    frequencies, centers = arguments.frequencies_of(frequency), arguments.points_of(position, "m", "position")
    directions = arguments.points_of(direction, "1", "direction", len(centers))
    directions = arguments.unit_vectors(directions, "direction is zero; give it a direction")
    shape = (frequencies.size, len(centers))
    feeds = arguments.complex_values(excitation, shape, "excitation", f"one, {shape[1]}, or the shape {shape}")
    wire = 0.0 if length is None else as_scalar(length, "m", "length", positive=True)
    radiators = []
    for hertz, feed in zip(frequencies, feeds, strict=True):
        k = wavenumber(hertz)
        along, currents = _standing_wave(wire, k) if wire else (np.zeros(1), np.ones(1))
        points = (centers[:, None] + along[:, None] * directions[:, None]).reshape(-1, 3)
        dipoles = DipoleSet.single(points, **{kind: np.repeat(directions, along.size, axis=0)})
        coefficients = np.outer(feed, currents).reshape(-1) * WAVE_IMPEDANCE * k / (4j * np.pi)
        radiators.append(Radiator(hertz, (Part(dipoles),), coefficients))
    ends = np.vstack([centers + wire / 2 * directions, centers - wire / 2 * directions])
    return antenna_dataset(radiators, box_around(ends, arguments.shortest_wavelength(frequencies)), "dipole array")


def random_antenna(
    *, frequency: Measure, size: Measure, center: Measure = (0, 0, 0), count: int = 20, seed: int = 0
) -> xr.Dataset:
    """Randomly placed, turned and fed electric and magnetic dipoles: an antenna with no symmetry and no main beam.

    Parameters
    ----------
    frequency
        One frequency or several. The feeds are drawn anew for each.
    size, center
        Its box. The dipoles keep to the inner 80 % along each axis, and lie flat in a flat box.
    count
        The number of dipoles.
    seed
        The same seed gives the same antenna.
    """
    box, rng, count = Box(size, center), arguments.generator(seed), arguments.whole_number(count, "count")
    points = box.center + _FILL * box.size * rng.uniform(-0.5, 0.5, (count, 3))
    directions = normalized(rng.normal(size=(count, 3)) * (box.size > 0))
    electric = (np.arange(count) % 2 == 0)[:, None]
    part = Part(DipoleSet.single(points, directions * electric, directions * ~electric))
    radiators = [
        Radiator(hertz, (part,), arguments.complex_normal(rng, count) / np.sqrt(count))
        for hertz in arguments.frequencies_of(frequency)
    ]
    return antenna_dataset(radiators, box, "random antenna").assign_attrs(seed=int(seed))


def _standing_wave(length: float, k: float) -> tuple[Array, Array]:
    """Places along a wire and their moments. Each arm has its own quadrature, since the current has a kink."""
    nodes, weights = gauss_nodes(length / 2, k)
    arm = nodes + length / 4
    return np.concatenate([-arm, arm]), np.tile(weights * np.sin(k * (length / 2 - arm)), 2)


def gauss_nodes(length: float, k: float) -> tuple[Array, Array]:
    """Nodes about zero, less than 0.4 wavelengths apart, and their weights."""
    from scipy.special import roots_legendre

    wavelengths = length * k / (2 * np.pi)
    if wavelengths > 2000:
        raise InputError(f"The antenna is {wavelengths:.3g} wavelengths long; check the units of size and frequency.")
    nodes, weights = roots_legendre(int(np.ceil(4 * wavelengths)) + 6)
    return nodes * length / 2, weights * length / 2


def box_around(points: Array, wavelength: float) -> Box:
    return Box(np.ptp(points, axis=0) + 2 * MARGIN * wavelength, (points.min(axis=0) + points.max(axis=0)) / 2)


def box_coords(box: Box) -> dict[str, Any]:
    lengths = {"aut_size": box.size, "aut_center": box.center}
    return {"axis": list("xyz")} | {name: ("axis", values, {"units": "m"}) for name, values in lengths.items()}


def antenna_dataset(radiators: Sequence[Radiator], box: Box, title: str) -> xr.Dataset:
    ds = solution_dataset(radiators, "V").assign_coords(box_coords(box))
    return ds.assign_attrs(title=f"simulated {title}", method="simulated", xnfft_version=__version__)
