"""What an azimuth and an elevation mean. Angles are in degrees."""

import numpy as np

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array

# Each is a globe: its longitude and latitude are zero on the first axis, longitude turns towards the second, and the
# third is its pole.
_GLOBES = {"az-over-el": [2, 0, 1], "el-over-az": [2, 1, 0], "turntable": [0, 1, 2]}
POSITIONERS = tuple(_GLOBES)
# TICRA's grid on which the two angles are θ·cos φ and θ·sin φ. No positioner moves so.
TRUE_VIEW = "true-view"
POSITIONER_QUESTION = (
    "Pass positioner='az-over-el' (both angles are zero along z, and elevation 90° is y), 'el-over-az' (both are zero "
    "along z, and azimuth 90° is x) or 'turntable' (azimuth is φ, and elevation is 90° − θ). If the two are θ and φ, "
    "rename them with columns=."
)


def stated_positioner(name: str | None) -> str:
    if name is None:
        raise InputError(f"Azimuth and elevation depend on the kind of positioner. {POSITIONER_QUESTION}")
    check_choice(name, POSITIONERS, "positioner=")
    return name


def latitude_first(kind: str, azimuth: Array, elevation: Array) -> tuple[Array, Array]:
    """The angle that ends at the globe's poles, and the one that runs around them."""
    return (azimuth, elevation) if kind == "el-over-az" else (elevation, azimuth)


def azimuth_first(kind: str, latitude: Array, longitude: Array) -> tuple[Array, Array]:
    return (latitude, longitude) if kind == "el-over-az" else (longitude, latitude)


def positioner_frame(kind: str, azimuth: Array, elevation: Array) -> tuple[Array, Array, Array]:
    """The direction, and the unit vectors of rising azimuth and of rising elevation, along a new last axis."""
    latitude, longitude = latitude_first(kind, azimuth, elevation)
    back = np.argsort(_GLOBES[kind])
    radial, south, east = (v[..., back] for v in spherical_frame(np.radians(90 - latitude), np.radians(longitude)))
    return radial, *azimuth_first(kind, -south, east)


def direction_at(kind: str, azimuth: Array, elevation: Array) -> Array:
    if kind == TRUE_VIEW:
        return spherical_frame(np.radians(np.hypot(azimuth, elevation)), np.arctan2(elevation, azimuth))[0]
    return positioner_frame(kind, azimuth, elevation)[0]


def settings_for(kind: str, directions: Array) -> list[tuple[Array, Array]]:
    """The pairs of azimuth and elevation that lead to each direction, whole turns aside."""
    if kind == TRUE_VIEW:
        theta, phi = angles_of(directions)
        return [(np.degrees(theta) * np.cos(phi), np.degrees(theta) * np.sin(phi))]
    polar, longitude = map(np.degrees, angles_of(directions[..., _GLOBES[kind]]))
    return [azimuth_first(kind, 90 - polar, longitude), azimuth_first(kind, 90 + polar, longitude + 180)]
