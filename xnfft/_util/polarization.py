"""The polarization bases of a far field. Angles are in degrees, and the time convention is exp(+jωt)."""

from collections.abc import Callable

import numpy as np

from xnfft._util.types import Array

# A named polarization, or the angle of a Ludwig-3 one from x towards y.
Polarization = str | float

_HALF = 0.5**0.5
# The Ludwig-3 x and y parts of each unit vector. The hands are those of IEEE 145.
JONES: dict[str, tuple[complex, complex]] = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (_HALF, -1j * _HALF),
    "lhcp": (_HALF, 1j * _HALF),
}
ORTHOGONAL = {"x": "y", "y": "x", "theta": "phi", "phi": "theta", "rhcp": "lhcp", "lhcp": "rhcp"}
# Ludwig 3 about +z has no meaning near −z, so a beam that points there needs its mirror image.
REAR = {"rear_x": "x", "rear_y": "y"}
# A beam counts as pointing there if its z part is below this: within 45° of −z.
REARWARD = -_HALF
_PAIRS = {"theta-phi": ("theta", "phi"), "circular": ("rhcp", "lhcp"), "ludwig3": ("x", "y")}
# In the order of TICRA's codes.
BASES = tuple(_PAIRS)
# An antenna that is mounted fewer degrees askew is still meant to lie along an axis or a diagonal.
_ASKEW = 5.0
# Of polarizations that hold this share of the best one's power, the first in the list is the plainest name.
_AS_GOOD = 0.999


def polarization_vector(polarization: Polarization, phi: Array) -> tuple[Array, Array]:
    """The θ and φ parts of a polarization's unit vector."""
    if polarization in ("theta", "phi"):
        return np.full(np.shape(phi), float(polarization == "theta")), np.full(
            np.shape(phi), float(polarization == "phi")
        )
    if isinstance(polarization, str) and polarization in REAR:
        along_theta, along_phi = polarization_vector(REAR[polarization], phi)
        return -along_theta, along_phi
    if isinstance(polarization, str):
        x, y = JONES[polarization]
    else:
        x, y = np.cos(np.radians(polarization)), np.sin(np.radians(polarization))
    cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    return x * cos + y * sin, y * cos - x * sin


def project(field: Array, phi: Array, polarization: Polarization) -> Array:
    """One component of a field that has its θ and φ parts along the first axis."""
    if polarization in ("theta", "phi"):
        # A gap in the other component must not spread to this one.
        return field[int(polarization == "phi")]
    along_theta, along_phi = polarization_vector(polarization, phi)
    return field[0] * np.conj(along_theta) + field[1] * np.conj(along_phi)


def restricted(field: Array, phi: Array, polarization: Polarization) -> Array:
    """The θ and φ parts of one component alone."""
    component = project(field, phi, polarization)
    return np.stack([component * part for part in polarization_vector(polarization, phi)])


def orthogonal(polarization: Polarization) -> Polarization:
    if not isinstance(polarization, str):
        return polarization + 90
    return f"rear_{ORTHOGONAL[REAR[polarization]]}" if polarization in REAR else ORTHOGONAL[polarization]


def tilt(first: Array, second: Array, gather: Callable[[Array], Array] = np.asarray) -> Array:
    """The angle of the ellipse's major axis from the first component towards the second."""
    difference, product = np.abs(first) ** 2 - np.abs(second) ** 2, 2 * np.real(first * second.conj())
    return np.degrees(np.arctan2(gather(product), gather(difference))) / 2


def best_polarization(field: Array, phi: Array, *, rear: bool = False) -> tuple[Polarization, float]:
    """The polarization that holds most of some fields, and its share of their power."""
    slant = float(tilt(project(field, phi, "x"), project(field, phi, "y"), np.sum))
    nominal = 45.0 * round(slant / 45)
    linear = nominal if abs(slant - nominal) < _ASKEW else float(round(slant))
    candidates: list[Polarization] = [*ORTHOGONAL, linear, *(REAR if rear else ())]
    powers = np.array([np.sum(np.abs(project(field, phi, candidate)) ** 2) for candidate in candidates])
    best = int(np.argmax(powers >= _AS_GOOD * powers.max()))
    return candidates[best], float(powers[best] / np.sum(np.abs(field) ** 2))


def to_basis(fields: Array, basis: str, phi: Array) -> Array:
    """The two components in a basis, from θ and φ components of shape (..., φ, 2)."""
    return np.stack([project(np.moveaxis(fields, -1, 0), phi, name) for name in _PAIRS[basis]], axis=-1)


def from_basis(fields: Array, basis: str, phi: Array) -> Array:
    """θ and φ components, from fields of shape (..., φ, 2) in a basis."""
    if basis == "theta-phi":
        return fields
    first, second = (np.stack(polarization_vector(name, phi), axis=-1) for name in _PAIRS[basis])
    return fields[..., :1] * first + fields[..., 1:] * second
