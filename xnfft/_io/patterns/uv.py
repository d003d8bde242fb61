"""A far field over direction cosines, interpolated onto θ and φ."""

import numpy as np

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._io.patterns.sphere import filled
from xnfft._util.errors import InputError
from xnfft._util.polarization import from_basis, to_basis
from xnfft._util.resources import check_memory
from xnfft._util.types import Array


def from_uv(u: Array, v: Array, fields: Array, basis: str) -> tuple[Array, Array, Array]:
    """θ and φ in degrees, and the θ and φ components over them, from fields over (u, v, 2).

    Cubic splines run through the Ludwig 3 components, which are smooth across the axis. Directions beside a gap or
    beyond the edge become NaN.
    """
    from scipy.ndimage import map_coordinates

    sines, azimuths = np.hypot(u[:, None], v), np.degrees(np.arctan2(v, u[:, None]))
    gaps = np.isnan(fields).any(axis=-1) | (sines > 1)
    if min(u.size, v.size) < 4 or not np.ptp(u) * np.ptp(v) > 0 or gaps.all():
        raise InputError("The uv grid has too few real directions to be interpolated onto θ and φ; export cuts.")
    azimuths = np.where(sines < 1e-12, 0, azimuths).reshape(-1)
    smooth = to_basis(from_basis(fields.reshape(-1, 2), basis, azimuths), "ludwig3", azimuths).reshape(fields.shape)
    smooth = filled(smooth, gaps)

    step, widest = min(abs(u[1] - u[0]), abs(v[1] - v[0])), sines[~gaps].max()
    rings, quarter = np.ceil(np.arcsin(widest) / step) + 1, np.ceil(np.pi / 2 * widest / step) + 1
    check_memory(1600.0 * rings * quarter, "This grid over θ and φ", "Export a theta_phi grid.")
    theta = np.linspace(0, np.degrees(np.arcsin(widest)), int(rings) + 1)
    phi = np.arange(4 * quarter) * 90 / quarter
    radial = spherical_frame(np.radians(theta)[:, None], np.radians(phi))[0]
    index = np.round([(radial[..., i] - axis[0]) / (axis[1] - axis[0]) for i, axis in enumerate((u, v))], 9)
    outside = map_coordinates(gaps.astype(float), index, order=1, cval=1.0) > 1e-6
    margin = min(8, min(gaps.shape) - 1)
    padded = (np.pad(smooth[..., part], margin, "reflect", reflect_type="odd") for part in range(2))
    found = np.stack([map_coordinates(part, index + margin, mode="mirror") for part in padded], axis=-1)
    return theta, phi, np.where(outside[..., None], np.nan, from_basis(found, "ludwig3", phi))
