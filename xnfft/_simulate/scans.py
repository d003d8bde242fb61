"""Planned scans. Each has one channel and two polarizations, and its probe looks towards the antenna."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign, read_campaign
from xnfft._datasets.construct import campaign
from xnfft._forward.geometry.directions import angles_of, fibonacci_directions, spherical_frame, tangents_of
from xnfft._simulate import arguments
from xnfft._util.errors import InputError, check_choice
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar, as_vector

_BYTES_PER_POSITION = 600
# Normal: the two axes that span the plane.
_PLANES = {"x": (1, 2), "y": (2, 0), "z": (0, 1)}


def plane(
    *,
    frequency: Measure,
    size: Measure,
    distance: Measure,
    step: Measure = None,
    normal: str = "z",
    center: Measure = (0, 0, 0),
    aut_size: Measure = None,
) -> xr.Dataset:
    """A grid on one plane or several, with its polarizations along the grid.

    Parameters
    ----------
    frequency
        One frequency or several.
    size, step
        The plane's extent and the largest step, each one length or two. The step is by default half the shortest
        wavelength, and shrinks so that the grid ends on the edges.
    distance
        From ``center`` along the normal. A list gives several planes.
    normal
        ``"z"`` for a grid along x and y, ``"x"`` for y and z, or ``"y"`` for z and x; ``"-z"`` for the other side.
    center, aut_size
        Where the antenna is and, for :meth:`Dataset.nfft.assess`, the size of its box.
    """
    check_choice(normal, [sign + axis for sign in ("", "-") for axis in _PLANES], "normal")
    first, second = np.eye(3)[list(_PLANES[normal[-1]])]
    outward = np.cross(first, second) * (-1 if normal[0] == "-" else 1)
    sizes, steps = arguments.positive_pair(size, "m", "size"), _steps(step, frequency)
    distances = arguments.positive_values(distance, "m", "distance")
    w, u, v = _grid(distances, *(_line(-s / 2, s / 2, d) for s, d in zip(sizes, steps, strict=True)))
    offsets = np.outer(u, first) + np.outer(v, second) + np.outer(w, outward)
    return _scan(frequency, offsets, (first, second), -outward, center, aut_size)


def cylinder(
    *,
    frequency: Measure,
    radius: Measure,
    height: Measure,
    step: Measure = None,
    phi: Measure = (0, 360),
    center: Measure = (0, 0, 0),
    aut_size: Measure = None,
) -> xr.Dataset:
    """A grid on the side of one cylinder around the z axis or several, with the polarizations z and φ.

    Parameters
    ----------
    frequency
        One frequency or several.
    radius, height
        A list of radii gives several cylinders, which have the same angles.
    step
        The largest step as a length, or two: around the smallest cylinder, and along z. By default half the
        shortest wavelength.
    phi
        The first and last angle.
    center, aut_size
        Where the antenna is and, for :meth:`Dataset.nfft.assess`, the size of its box.
    """
    radii, half = arguments.positive_values(radius, "m", "radius"), as_scalar(height, "m", "height", positive=True) / 2
    around, along = _steps(step, frequency)
    rho, angle, z = _grid(radii, _azimuths(phi, around / radii.min()), _line(-half, half, along))
    outward, downward, azimuthal = spherical_frame(np.array(np.pi / 2), angle)
    offsets = rho[:, None] * outward - z[:, None] * downward
    return _scan(frequency, offsets, (-downward, azimuthal), -outward, center, aut_size)


def sphere(
    *,
    frequency: Measure,
    radius: Measure,
    step: Measure,
    theta: Measure = (0, 180),
    phi: Measure = (0, 360),
    center: Measure = (0, 0, 0),
    aut_size: Measure = None,
) -> xr.Dataset:
    """A regular grid in θ and φ on one sphere or several, with the polarizations θ and φ.

    Parameters
    ----------
    frequency
        One frequency or several.
    radius
        A list gives several spheres.
    step
        The largest step as an angle, or two: in θ and in φ. A pole is sampled at every φ, as a positioner does.
    theta, phi
        The first and last angles.
    center, aut_size
        Where the antenna is and, for :meth:`Dataset.nfft.assess`, the size of its box.
    """
    steps = np.radians(arguments.positive_pair(step, "degree", "step"))
    radii = arguments.positive_values(radius, "m", "radius")
    grid = _grid(radii, _line(*_polar_range(theta), steps[0]), _azimuths(phi, steps[1]))
    return _spherical(frequency, grid, center, aut_size)


def fibonacci_sphere(
    *,
    frequency: Measure,
    radius: Measure,
    count: int,
    theta: Measure = (0, 180),
    center: Measure = (0, 0, 0),
    aut_size: Measure = None,
) -> xr.Dataset:
    """Evenly spread positions along a spiral on one sphere or several, with the polarizations θ and φ.

    Parameters
    ----------
    frequency
        One frequency or several.
    radius
        A list gives several spheres.
    count
        The number of positions on each sphere.
    theta
        The first and last polar angle, for a cap or a belt.
    center, aut_size
        Where the antenna is and, for :meth:`Dataset.nfft.assess`, the size of its box.
    """
    radii = arguments.positive_values(radius, "m", "radius")
    count = arguments.whole_number(count, "count")
    _check_count(count * radii.size)
    top, bottom = np.cos(_polar_range(theta))
    spiral = fibonacci_directions(count)
    polar = np.arccos(bottom + (top - bottom) * (spiral[:, 2] + 1) / 2)
    grid = [np.repeat(radii, count), np.tile(polar, radii.size), np.tile(angles_of(spiral)[1], radii.size)]
    return _spherical(frequency, grid, center, aut_size)


def trajectory(
    *,
    frequency: Measure,
    position: Measure,
    boresight: Any = None,
    polarization: Any = None,
    center: Measure = (0, 0, 0),
    aut_size: Measure = None,
) -> xr.Dataset:
    """Any positions, such as the path of a drone or a robot.

    Parameters
    ----------
    frequency
        One frequency or several.
    position
        Shape (position, 3), in the same frame as ``center``.
    boresight
        Where the probe looks: one vector, or one for each position. By default, towards ``center``.
    polarization
        The first polarization, likewise; its part along the boresight is dropped. By default it points downwards,
        like θ. The second is at right angles to both.
    center, aut_size
        Where the antenna is and, for :meth:`Dataset.nfft.assess`, the size of its box.
    """
    offsets = arguments.points_of(position, "m", "position") - as_vector(center, "m", "center")
    if boresight is None:
        looks = arguments.unit_vectors(-offsets, "A position lies at center; move it, or give a boresight")
    else:
        looks = arguments.points_of(boresight, "1", "boresight", len(offsets))
        looks = arguments.unit_vectors(looks, "boresight is zero; give it a direction")
    first = tangents_of(-looks)[0]
    if polarization is not None:
        first = arguments.points_of(polarization, "1", "polarization", len(offsets))
        first = first - looks * np.sum(first * looks, axis=1, keepdims=True)
        first = arguments.unit_vectors(first, "polarization is zero or along the boresight; turn it")
    return _scan(frequency, offsets, (first, np.cross(first, looks)), looks, center, aut_size)


def combine(*scans: xr.Dataset) -> xr.Dataset:
    """One scan with the positions of several, such as a cylinder and the planes that close it.

    The scans need the same frequencies, polarization count and channel count. Only their geometry and the first
    antenna box are kept, so measure and set the coherence afterwards.
    """
    if not scans:
        raise InputError("combine() needs at least one scan.")
    parts = [read_scan(scan) for scan in scans]
    kinds = {(tuple(part.frequencies.tolist()), *part.sampling.shape[1:]) for part in parts}
    if len(kinds) > 1:
        raise InputError(f"The scans differ in (frequencies, polarizations, channels): {sorted(kinds)}.")
    if any(part.samples is not None for part in parts):
        raise InputError("combine() takes planned scans; use xnfft.join for campaigns with samples.")

    def joined(name: str) -> Array | None:
        arrays = [getattr(part.sampling, name) for part in parts]
        if any(array is None for array in arrays):
            return None
        return np.concatenate(arrays).reshape(-1, *parts[0].sampling.shape[1:], 3)

    source = next((part for part in parts if part.box is not None), parts[0])
    return with_geometry(source, joined("positions"), joined("polarizations"), joined("boresights"))


def read_scan(scan: xr.Dataset) -> Campaign:
    if not isinstance(scan, xr.Dataset):
        raise InputError(f"A scan must be a dataset, such as simulate.plane() gives; got {type(scan).__name__}.")
    return read_campaign(scan, need_data=False)


def with_geometry(source: Campaign, position: Any, polarization: Any, boresight: Any) -> xr.Dataset:
    """A planned scan with the frequencies and the box of another."""

    def compact(vectors: Array | None) -> Array | None:
        for axis in (1, 2):
            if vectors is not None and (vectors == vectors.take([0], axis)).all():
                vectors = vectors.take([0], axis)
        return vectors

    box: dict[str, Any] = {} if source.box is None else {"aut_size": source.box.size, "aut_center": source.box.center}
    position, boresight = compact(position), compact(boresight)
    # The polarization keeps its full shape if nothing else shows how many samples there are.
    shapes = [array.shape for array in (position, compact(polarization), boresight) if array is not None]
    if np.broadcast_shapes(*shapes) == np.broadcast_shapes(polarization.shape, *shapes):
        polarization = compact(polarization)
    return campaign(
        frequency=source.frequencies, position=position, polarization=polarization, boresight=boresight, **box
    )


def _scan(
    frequency: Measure, offsets: Array, tangents: Any, looks: Array, center: Measure, aut_size: Measure
) -> xr.Dataset:
    center = as_vector(center, "m", "center")
    polarization = np.stack([np.broadcast_to(tangent, offsets.shape) for tangent in tangents], axis=1)
    return campaign(
        frequency=arguments.frequencies_of(frequency),
        position=center + offsets,
        polarization=polarization,
        boresight=np.broadcast_to(looks, offsets.shape),
        aut_size=aut_size,
        aut_center=center,
    )


def _spherical(frequency: Measure, grid: list[Array], center: Measure, aut_size: Measure) -> xr.Dataset:
    outward, *tangents = spherical_frame(grid[1], grid[2])
    return _scan(frequency, grid[0][:, None] * outward, tangents, -outward, center, aut_size)


def _steps(step: Measure, frequency: Measure) -> Array:
    return arguments.positive_pair(arguments.shortest_wavelength(frequency) / 2 if step is None else step, "m", "step")


def _check_count(count: float) -> None:
    check_memory(
        _BYTES_PER_POSITION * count, f"A scan of {count:.3g} positions", "Check the units of its size and its step."
    )


def _line(first: float, last: float, step: float) -> Array:
    _check_count((last - first) / step)
    return np.linspace(first, last, int(np.ceil((last - first) / step - 1e-6)) + 1)


def _grid(*axes: Array) -> list[Array]:
    _check_count(np.prod([axis.size for axis in axes], dtype=float))
    return [values.reshape(-1) for values in np.meshgrid(*axes, indexing="ij")]


def _polar_range(theta: Measure) -> tuple[float, float]:
    ends = as_array(theta, "degree", "theta")
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] <= 180 + 1e-9:
        raise InputError(f"theta must be a first and a last angle, rising, from 0° to 180°; got {theta!r}.")
    return np.radians(ends[0]), np.radians(ends[1])


def _azimuths(phi: Measure, step: float) -> Array:
    ends = as_array(phi, "degree", "phi")
    if ends.shape != (2,) or not 0 <= ends[1] - ends[0] <= 360 + 1e-9:
        raise InputError(f"phi must be a first and a last angle, rising, at most 360° apart; got {phi!r}.")
    angles = _line(np.radians(ends[0]), np.radians(ends[1]), step)
    return angles[:-1] if ends[1] - ends[0] > 360 - 1e-9 else angles
