"""A far field over azimuth and elevation, interpolated onto θ and φ."""

import numpy as np

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._io.patterns.poles import Convention, as_components, as_vectors, beyond_pole, is_folded, one_vector
from xnfft._io.patterns.sphere import resampled
from xnfft._io.positioners import azimuth_first, direction_at, latitude_first, positioner_frame
from xnfft._util.errors import InputError, warn
from xnfft._util.polarization import from_basis
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# The components along rising azimuth and rising elevation.
LUDWIG2 = "ludwig2"
# In degrees. A coarse grid is resampled more finely, so that the new one keeps its extent.
_COARSEST_STEP = 5.0
# Where a basis has a pole, a program takes the angle around it from rounding errors, which give one of these.
_ROUNDED_ANGLES = np.array([0.0, 180, 90, 270])


def from_azimuth_elevation(
    kind: str, azimuth: Array, elevation: Array, fields: Array, convention: Convention
) -> tuple[Array, Array, Array]:
    """θ, φ and our components over (frequency, θ, φ, 2), from a file's over (frequency, azimuth, elevation, 2)."""
    fields = fields[:, np.argsort(azimuth)][:, :, np.argsort(elevation)]
    azimuth, elevation = np.round(np.sort(azimuth), 10), np.round(np.sort(elevation), 10)
    steps = np.concatenate([np.diff(azimuth), np.diff(elevation)])
    if not steps.size or not steps.all():
        raise InputError("The grid has one direction only, or repeats an angle; check the steps in the header.")
    if convention.basis == LUDWIG2:
        vectors = _from_ludwig2(kind, azimuth, elevation, fields, convention.folded)
    else:
        vectors = _from_spherical(direction_at(kind, azimuth[:, None], elevation), fields, convention.basis)

    finest = min(np.median(np.diff(axis)) for axis in (azimuth, elevation) if axis.size > 1)
    theta, phi = _new_grid(direction_at(kind, azimuth[:, None], elevation), min(finest, _COARSEST_STEP), len(fields))
    directions = spherical_frame(np.radians(theta)[:, None], np.radians(phi))[0]
    found = np.moveaxis(resampled(kind, azimuth, elevation, np.moveaxis(vectors, 0, 2), directions), 2, 0)
    known = np.asarray(np.isfinite(found).all(axis=(0, 3)))
    if not known.any():
        raise InputError("No direction of a grid over θ and φ lies within these angles; export a grid, not one cut.")
    # The poles belong to every φ, so they do not decide which are kept.
    off_pole = known[theta % 180 > 0]
    rows, columns = known.any(axis=1), (off_pole if off_pole.any() else known).any(axis=0)
    warn("The file's grid is not over θ and φ, so its field was interpolated onto one that is.")
    return theta[rows], phi[columns], as_components(found, theta[:, None], phi)[:, rows][:, :, columns]


def _new_grid(directions: Array, step: float, count: int) -> tuple[Array, Array]:
    """Steps that divide 90°, and are no wider on the sphere than the file's."""
    widest = np.degrees(angles_of(directions)[0].max())
    rings = np.ceil(90 / step - 1e-9)
    # A narrow beam's fine steps would be wasted on φ, for which whole degrees or fractions of one are enough.
    spokes = min(rings, 90 * np.ceil(rings * np.sin(np.radians(min(widest, 90))) / 90))
    theta = np.arange(min(np.ceil(widest * rings / 90) + 1, 2 * rings + 1)) * 90 / rings
    check_memory((200.0 + 250 * count) * theta.size * 4 * spokes, "This grid over θ and φ", "Export one over θ and φ.")
    return theta, np.arange(4 * spokes) * 90 / spokes


def _from_ludwig2(kind: str, azimuth: Array, elevation: Array, fields: Array, folded: bool | None) -> Array:
    grid = np.broadcast_arrays(azimuth[:, None], elevation)
    latitude, longitude = latitude_first(kind, *grid)
    latitudes = latitude_first(kind, azimuth, elevation)[0]
    along = 1 if latitudes is azimuth else 2
    if is_folded(90 - latitudes[::-1], np.moveaxis(fields, along, 0)[::-1], folded):
        fields = np.where(beyond_pole(90 - latitude)[..., None], -fields, fields)

    def read(values: Array, latitude: Array, longitude: Array) -> Array:
        _, first, second = positioner_frame(kind, *azimuth_first(kind, latitude, longitude))
        return values[..., :1] * first + values[..., 1:] * second

    vectors = read(fields, latitude, longitude)
    for pole in (90, 270):
        at = latitude % 360 == pole
        own = longitude[at][:, None]
        ways = np.hstack([own, own + 180, 0 * own + _ROUNDED_ANGLES])
        _mend(vectors, at, read(fields[:, at, None], latitude[at][:, None], ways))
    return vectors


def _from_spherical(directions: Array, fields: Array, basis: str) -> Array:
    theta, phi = map(np.degrees, angles_of(directions))
    vectors = as_vectors(from_basis(fields, basis, phi), theta, phi)
    for pole in (0, 180):
        at = np.abs(theta - pole) < 1e-7
        ways = np.broadcast_to(_ROUNDED_ANGLES, (at.sum(), _ROUNDED_ANGLES.size))
        ways = np.hstack([ways, phi[at][:, None]])
        _mend(vectors, at, as_vectors(from_basis(fields[:, at, None], basis, ways), np.array(pole), ways))
    return vectors


def _mend(vectors: Array, at: Array, readings: Array) -> None:
    """Put one vector on the nodes of a pole, from their readings over (frequency, node, way of reading, 3)."""
    from scipy.ndimage import binary_dilation

    around = binary_dilation(at) & ~at
    if not around.any():
        return
    for grid, own in zip(vectors, readings, strict=True):
        estimate = np.nan_to_num(grid[around]).mean(axis=0)
        mended = one_vector(own, estimate, loose=True) if np.isfinite(own).all() else None
        if mended is not None:
            grid[at] = mended
