"""The two places where programs disagree about a far field's components: on a pole, and beyond it.

The direction (−θ, φ) is also (θ, φ + 180°), but the unit vectors of the two point opposite ways. A file is *continued*
if it lists the components of the first, as xnfft does, and *folded* if it lists those of the second.
"""

from dataclasses import dataclass

import numpy as np

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._util.errors import warn
from xnfft._util.polarization import from_basis
from xnfft._util.types import Array

# How much smoother one reading of a cut must be than the other: to settle an open question, and to overrule a format.
_SMOOTHER, _FAR_SMOOTHER = 5.0, 10.0
# The rows on each side of a pole that show whether a cut is smooth. Overruling a format takes two on each side.
_SIDE_ROWS = 3
# Two values at a pole are one vector if they differ by less than this share; files print as few as three digits.
_SAME_VECTOR = 0.02
# A later reading of a pole must be this much nearer to its neighbours. A sidelobe of the other sign is not enough.
_NEARER = 0.6


@dataclass(frozen=True)
class Convention:
    """How a file lists its components.

    Attributes
    ----------
    folded
        Whether θ and φ components beyond a pole are folded; None if that is not known.
    loose_poles
        Whether a pole may be listed as part of either side, so that its sign must come from its neighbours.
    """

    basis: str = "theta-phi"
    folded: bool | None = False
    loose_poles: bool = False


def rounded(angles: Array) -> Array:
    """Angles in degrees without the errors of arithmetic, which could put a pole on either side of itself."""
    return np.round(angles, 10) + 0.0


def beyond_pole(theta: Array) -> Array:
    """Where a folded file has the opposite sign. The far end of a cut counts with the side that leads to it."""
    theta = rounded(theta)
    return (theta % 360 > 180) | (theta < 0) | (theta >= 360)


def roughness(theta: Array, fields: Array) -> tuple[float, float, int]:
    """How far the rows around the poles are from a polynomial, if continued and if folded, and how many rows tell.

    θ is sorted, and is the first axis of the fields. The pole's own row may have either sign.
    """
    misfits, count = np.zeros(2), 0
    for pole in range(-180, 361, 180):
        offset = theta - pole
        below = np.flatnonzero((offset < 0) & (offset >= -90))[-_SIDE_ROWS:]
        above = np.flatnonzero((offset > 0) & (offset <= 90))[:_SIDE_ROWS]
        rows = np.concatenate([below, np.flatnonzero(offset == 0), above])
        if not below.size or not above.size or rows.size < 3:
            continue
        side, values = np.sign(offset[rows]), fields[rows].reshape(rows.size, -1)
        values = values[:, np.isfinite(values).all(axis=0)]
        # Two differences are left over, so that neither an even nor an odd error can hide.
        powers = np.vander(offset[rows] / np.abs(offset[rows]).max(), rows.size - 2)
        differences = np.linalg.svd(powers)[0][:, -2:].T
        for index, signs in enumerate((np.abs(side), side)):
            tries = (differences * np.where(side == 0, middle, signs) @ values for middle in (1, -1))
            misfits[index] += min(np.linalg.norm(misfit) for misfit in tries)
        count = max(count, 2 * min(below.size, above.size))
    return float(misfits[0]), float(misfits[1]), count


def shown_folded(theta: Array, fields: Array) -> bool | None:
    """Whether the values show that they are folded; None if they show neither."""
    continued, folded, _ = roughness(theta, fields)
    return True if continued > _SMOOTHER * folded else False if folded > _SMOOTHER * continued else None


def is_folded(theta: Array, fields: Array, expected: bool | None) -> bool:
    """What the format says, unless the values leave no doubt of the opposite."""
    if not (theta % 360 > 180).any():
        return bool(expected)
    if expected is None:
        if (shown := shown_folded(theta, fields)) is None:
            warn(
                "The file has angles beyond a pole, and does not show whether its components change sign there. "
                "They were read as continuing; check the phase of a cut, or export θ from 0° to 180°."
            )
        return bool(shown)
    continued, folded, count = roughness(theta, fields)
    own, other = (folded, continued) if expected else (continued, folded)
    if count >= 4 and own > _FAR_SMOOTHER * other:
        warn("Read as this format prescribes, the field would change sign at the pole; it was made continuous there.")
        return not expected
    return expected


def one_vector(readings: Array, estimate: Array, *, loose: bool) -> Array | None:
    """For the rows of one direction, the reading of each that makes them all one vector; None if there is none.

    ``readings`` has the shape (row, way of reading, 3), with the likeliest way first. ``estimate`` is what the
    neighbours suggest. It may overrule rows that agree as they stand only if ``loose``.
    """
    distances = np.linalg.norm(readings - readings[0][:, None, None], axis=-1)
    fits = distances <= _SAME_VECTOR * np.linalg.norm(readings, axis=-1).max()
    possible = np.flatnonzero(fits.any(axis=2).all(axis=1))
    if not possible.size:
        return None
    if fits[0, :, 0].all() and not loose:
        return readings[:, 0]
    likeliest = possible[fits[possible].argmax(axis=2).max(axis=1).argmin()]
    errors = np.linalg.norm(readings[0] - estimate, axis=-1)
    nearest = possible[errors[possible].argmin()]
    chosen = nearest if errors[nearest] < _NEARER * errors[likeliest] else likeliest
    if fits[chosen, :, 0].all():
        return readings[:, 0]
    return readings[np.arange(len(readings)), distances[chosen].argmin(axis=1)]


def as_vectors(fields: Array, theta: Array, phi: Array) -> Array:
    """Cartesian vectors, from θ and φ components along the last axis."""
    _, along_theta, along_phi = spherical_frame(np.radians(theta), np.radians(phi))
    return fields[..., :1] * along_theta + fields[..., 1:] * along_phi


def as_components(vectors: Array, theta: Array, phi: Array) -> Array:
    tangents = spherical_frame(np.radians(theta), np.radians(phi))[1:]
    return np.stack([np.sum(vectors * tangent, axis=-1) for tangent in tangents], axis=-1)


def continued(theta: Array, phi: Array, listed: Array, convention: Convention) -> Array:
    """Our θ and φ components, from a file's over (frequency, sorted θ, φ, 2)."""
    fields = from_basis(listed, convention.basis, phi).astype(complex)
    expected = convention.folded if convention.basis == "theta-phi" else False
    folded = is_folded(theta, fields.swapaxes(0, 1), expected)
    if folded:
        listed = np.where(beyond_pole(theta)[:, None, None], -listed, listed)
        fields[:, beyond_pole(theta)] *= -1
    loose = convention.loose_poles or folded != bool(expected)
    for row in np.flatnonzero(theta % 180 == 0).tolist():
        for own, grid in zip(listed, fields, strict=True):
            known = np.isfinite(grid[row]).all(axis=-1)
            if not known.any():
                continue
            ways = np.stack(np.broadcast_arrays(phi[known], 0, phi[known] + 180, 180), axis=1)
            readings = as_vectors(from_basis(own[row, known, None], convention.basis, ways), theta[row], ways)
            mended = _mended_pole(theta, phi[known], grid[:, known], row, readings, loose)
            if mended is not None:
                grid[row, known] = mended
    return fields


def spread(vectors: Array) -> float:
    return float(np.linalg.norm(vectors - vectors.mean(axis=0), axis=-1).max())


def _mended_pole(theta: Array, phi: Array, grid: Array, row: int, readings: Array, loose: bool) -> Array | None:
    """Programs find φ on a pole from rounding errors, so each column may hold the components of another φ."""
    beside = [other for other in (row - 1, row + 1) if 0 <= other < theta.size and abs(theta[other] - theta[row]) < 90]
    ring = np.nan_to_num(grid[beside]).sum(axis=0) / max(len(beside), 1)
    vectors = one_vector(readings, as_vectors(ring, theta[row], phi).mean(axis=0), loose=loose)
    if vectors is None:
        return None
    if np.array_equal(vectors, readings[:, 0]):
        return grid[row]
    mended = as_components(vectors, theta[row], phi)
    # A made-up pattern with one value everywhere is wrong on its poles, but there is nothing to restore.
    return None if spread(readings[:, 0]) and _NEARER * _gap(mended, ring) > _gap(grid[row], ring) else mended


def _gap(first: Array, second: Array) -> float:
    return float(np.linalg.norm(first - second))
