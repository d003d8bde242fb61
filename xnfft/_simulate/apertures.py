"""Apertures and horns: sheets of Huygens sources that radiate towards +z."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._simulate import arguments
from xnfft._simulate.antennas import MARGIN, antenna_dataset, gauss_nodes
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import JONES
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_vector, wavenumber

# Functions of a coordinate that is ±1 at the rim.
_TAPERS: dict[str, Callable[[Array], Array]] = {
    "uniform": np.ones_like,
    "cosine": lambda t: np.cos(np.pi * t / 2),
    "parabolic": lambda t: 1 - t**2,
}
_BYTES_PER_POINT = 1000


def aperture(
    *,
    frequency: Measure,
    size: Measure,
    taper: str | Callable[[Array, Array], Array] = "uniform",
    polarization: Any = "y",
    steer: Measure = (0, 0),
    center: Measure = (0, 0, 0),
) -> xr.Dataset:
    """An aperture that radiates towards +z, with a field of 1 V/m at its centre.

    Parameters
    ----------
    frequency
        One frequency or several.
    size
        The lengths along x and y of a rectangle, or the diameter of a disc.
    taper
        ``"uniform"``, ``"cosine"`` or ``"parabolic"``; or a function of x and y, in m from the centre, that gives
        the complex field in V/m.
    polarization
        ``"x"``, ``"y"``, ``"rhcp"``, ``"lhcp"``, or the complex x and y parts.
    steer
        The beam's θ and φ.
    center
        The middle of the aperture.

    Returns
    -------
    xarray.Dataset
        A solution with a flat box, a quarter of the shortest wavelength wider than the aperture on each side.
    """
    sizes, beam = arguments.positive_pair(size, "m", "size"), as_array(steer, "degree", "steer")
    disc = as_array(size, "m", "size").size == 1
    if beam.shape != (2,):
        raise InputError(f"steer must be two angles, θ and φ; got {steer!r}.")
    if not callable(taper):
        check_choice(taper, _TAPERS, "taper")
    if isinstance(polarization, str):
        check_choice(polarization, JONES, "polarization")
        polarization = JONES[polarization]
    jones = arguments.complex_values(polarization, (2,), "polarization", "the x and y parts")
    slope = spherical_frame(*np.radians(beam))[0][:2]

    def field(points: Array, k: float) -> Array:
        if callable(taper):
            level = arguments.complex_values(taper(*points.T), (len(points),), "taper(x, y)", "one for each point")
        else:
            scaled = 2 * points / sizes
            level = _TAPERS[taper](np.linalg.norm(scaled, axis=1, keepdims=True) if disc else scaled).prod(axis=1)
        return level * np.exp(-1j * k * points @ slope)

    return _sheet(frequency, sizes, center, _disc if disc else _rectangle, field, jones, "aperture")


def horn(*, frequency: Measure, size: Measure, length: Measure, center: Measure = (0, 0, 0)) -> xr.Dataset:
    """A pyramidal horn along +z, polarized along y: the TE10 field of 1 V/m, with the flare's quadratic phase.

    Parameters
    ----------
    frequency
        One frequency or several.
    size
        The aperture's lengths along x (the H plane) and y (the E plane).
    length
        The distance along the axis from the aperture back to the apex of the flare: one, or one for each plane.
    center
        The middle of the aperture.

    Returns
    -------
    xarray.Dataset
        A solution with a flat box, as from :func:`aperture`. There is no diffraction at the rim.
    """
    sizes, lengths = arguments.positive_pair(size, "m", "size"), arguments.positive_pair(length, "m", "length")

    def field(points: Array, k: float) -> Array:
        return np.cos(np.pi * points[:, 0] / sizes[0]) * np.exp(-0.5j * k * np.sum(points**2 / lengths, axis=1))

    return _sheet(frequency, sizes, center, _rectangle, field, np.array([0, 1]), "horn")


def _rectangle(sizes: Array, k: float) -> tuple[Array, Array]:
    (x, widths), (y, heights) = (gauss_nodes(size, k) for size in sizes)
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2), np.outer(widths, heights).reshape(-1)


def _disc(sizes: Array, k: float) -> tuple[Array, Array]:
    nodes, widths = gauss_nodes(sizes[0] / 2, k)
    radii = nodes + sizes[0] / 4
    counts = np.ceil(2.5 * k * radii).astype(int) + 10
    places = np.concatenate([r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in zip(radii, counts, strict=True)])
    return np.column_stack([places.real, places.imag]), np.repeat(2 * np.pi * radii * widths / counts, counts)


def _sheet(
    frequency: Measure,
    sizes: Array,
    center: Measure,
    quadrature: Callable[[Array, float], tuple[Array, Array]],
    field: Callable[[Array, float], Array],
    jones: Array,
    title: str,
) -> xr.Dataset:
    frequencies, center = arguments.frequencies_of(frequency), as_vector(center, "m", "center")
    wavelength, normal, radiators = arguments.shortest_wavelength(frequencies), np.eye(3)[2], []
    area = sizes.prod() / wavelength**2
    check_memory(
        16 * _BYTES_PER_POINT * area * frequencies.size,
        f"An aperture of {area:.3g} square wavelengths",
        "Check the units of size and frequency.",
    )
    axes = np.flatnonzero(jones)
    for hertz in frequencies:
        k = wavenumber(hertz)
        flat, areas = quadrature(sizes, k)
        points = np.repeat(center + np.pad(flat, ((0, 0), (0, 1))), axes.size, axis=0)
        electric = np.tile(np.eye(3)[axes], (len(flat), 1))
        patches = np.outer(np.repeat(areas, axes.size), normal)
        dipoles = DipoleSet(points, electric, np.cross(normal, electric), np.arange(len(points)), len(points), patches)
        coefficients = 1j * k / (4 * np.pi) * np.outer(field(flat, k) * areas, jones[axes]).reshape(-1)
        radiators.append(Radiator(hertz, (Part(dipoles),), coefficients))
    return antenna_dataset(radiators, Box([*(sizes + 2 * MARGIN * wavelength), 0], center), title)
