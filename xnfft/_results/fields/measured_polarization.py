"""The polarization of a scan that has only one."""

import numpy as np
import xarray as xr

from xnfft._forward.geometry.directions import angles_of, normalized, spherical_frame
from xnfft._util.polarization import REARWARD, Polarization, best_polarization
from xnfft._util.types import Array
from xnfft._util.units import convert

# A second polarization with less than this share of the samples' weight is rounding, or a probe that is askew.
_NEGLIGIBLE = 1e-3
_MOST_SAMPLES = 20_000
# So few samples tell if a second polarization has this share.
_FIRST_LOOK, _PLAINLY_TWO = 500, 0.1


def sole_polarization(positions: Array, vectors: Array, antenna: Array) -> Polarization | None:
    """The far-field polarization that samples show if they all have one, and otherwise None.

    That is one fixed vector, as on a plane, or one that turns with the probe, such as θ alone on a sphere.
    Positions and unit vectors have the shape (sample, 3), and ``antenna`` is a point in the antenna.
    """
    chosen = np.random.default_rng(0).choice(len(vectors), min(len(vectors), _MOST_SAMPLES), replace=False)
    if _dominant(positions[chosen[:_FIRST_LOOK]], vectors[chosen[:_FIRST_LOOK]], antenna, _PLAINLY_TWO) is None:
        return None
    return _dominant(positions[chosen], vectors[chosen], antenna, _NEGLIGIBLE)


def _dominant(positions: Array, vectors: Array, antenna: Array, remainder: float) -> Polarization | None:
    """The polarization that leaves less than this share of the samples' weight."""
    # A positioner turns about the origin, wherever the antenna is.
    for center in (antenna, np.zeros(3)):
        theta, phi = angles_of(positions - center)
        radial, *tangents = spherical_frame(theta, phi)
        # On the axis, a position does not tell φ.
        off_axis = np.sin(theta) > _NEGLIGIBLE
        off_axis |= not off_axis.any()
        parts = np.sum(np.array(tangents) * vectors, axis=-1)[:, off_axis]
        if is_fixed(vectors):
            # Most samples of a close plane lie at grazing angles, so each counts by the solid angle that it fills.
            parts = parts / np.linalg.norm(positions - center, axis=1)[off_axis].clip(1e-12) ** 1.5
        if not parts.any():
            continue
        rear = bool(radial[:, 2].mean() < REARWARD * np.linalg.norm(radial.mean(axis=0)))
        polarization, share = best_polarization(parts, np.degrees(phi[off_axis]), rear=rear)
        if is_fixed(vectors) or share > 1 - remainder:
            return polarization
    return None


def is_fixed(vectors: Array) -> bool:
    """Whether vectors of shape (sample, 3) all lie along one line."""
    spread = np.linalg.eigvalsh(vectors.T @ vectors)
    return bool(spread[1] < _NEGLIGIBLE * spread[2])


def measured_polarization(solution: xr.Dataset) -> Polarization | None:
    """The one polarization that a plain solution's samples show, or None if they show both or are not there."""
    if not {"px", "py", "pz"} <= solution.variables.keys():
        return None
    columns = [solution[name] for name in ("px", "py", "pz")]
    for name in "xyz":
        # With no positions, the samples are taken to lie ahead, along z.
        place = solution[name] if name in solution.variables else xr.DataArray(float(name == "z"))
        columns.append(place.copy(data=convert(place.values, place.attrs.get("units", "m"), "m", name)))
    taken = solution["signal"].notnull() if "signal" in solution else xr.DataArray(True)
    columns.append(taken.any("frequency") if "frequency" in taken.dims else taken)
    table = np.stack([column.values.reshape(-1) for column in xr.broadcast(*columns)], axis=1)
    table = table[np.isfinite(table).all(axis=1) & (table[:, 6] > 0) & table[:, :3].any(axis=1)]
    vectors = normalized(table[:, :3])
    # Near the antenna, a probe that turns can see all of the field with one port. The verdict knows if it did.
    if not len(table) or (not is_fixed(vectors) and "reliable" in solution and solution["reliable"].all()):
        return None
    antenna = np.zeros(3)
    if "aut_center" in solution.variables:
        center = solution["aut_center"].sortby("axis")
        antenna = convert(center.values, center.attrs["units"], "m", "aut_center").reshape(-1, 3).mean(axis=0)
    return sole_polarization(table[:, 3:6], vectors, antenna)
