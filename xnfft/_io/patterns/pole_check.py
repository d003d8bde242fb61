"""A pole is one direction, so its row holds one vector. Where it does not, the components were misnamed."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._io.patterns.poles import as_vectors, rounded, spread
from xnfft._util.errors import warn
from xnfft._util.polarization import from_basis, to_basis
from xnfft._util.types import Array
from xnfft._util.units import factor

# What a file may hold in truth, and how its components then become ours.
_MISREADINGS: dict[str, Callable[[Array, Array], Array]] = {
    "one component has the opposite sign, the two are swapped, or φ runs the other way": (
        lambda fields, phi: fields * [1, -1]
    ),
    "the components are Ludwig 3 or circular ones, which do not turn with φ": (
        lambda fields, phi: from_basis(fields, "ludwig3", phi)
    ),
    "the components are those along θ and φ": lambda fields, phi: to_basis(fields, "ludwig3", phi),
}
# A pole varies if its vectors differ by this share of their own size.
_VARIES = 0.25
# As shares of the pattern's peak: a variation that noise does not reach, and one that rounding does not.
_ABOVE_NOISE, _ABOVE_ROUNDING = 0.05, 1e-3
# Another reading explains a pole if that varies this many times less in it.
_STEADIER = 5.0
# A ring of θ stands for a pole that the grid lacks if within these degrees, and as strong as the next to this share.
_NEAR_POLE, _AS_STRONG = 5.0, 0.75
# The angles that show how a field passes a pole: so many on its cuts, and no more degrees away than this.
_NEAREST_ANGLES, _REACH = 7, 70.0
_HIGHEST_DEGREE, _MOST_FREQUENCIES = 5, 5


def check_poles(theta: Array, phi: Array, fields: Array) -> None:
    """Warn of poles that are not one vector, in θ and φ components over (any, θ, φ, 2)."""
    poles, causes = set(), []
    for pole, row, beside in _pole_rows(theta):
        for grid in fields:
            known = np.isfinite(grid[row]).all(axis=-1)
            cause = _fault(pole, phi[known], grid[row, known], grid) if known.sum() > 1 else None
            # A ring may well vary with φ: around a null, or in a way that no misreading explains.
            if cause is not None and (beside is None or (cause and _as_strong(*grid[[row, beside]][:, known]))):
                poles.add(f"{pole:g}°")
                causes += [cause] if cause else []
    if poles:
        seen = f" That is how it looks if {causes[0]}." if causes else ""
        warn(
            f"At θ = {' and '.join(sorted(poles))} the field varies with φ, though that is one direction.{seen} "
            "Check which components the file holds; they were left as they are."
        )


def _pole_rows(theta: Array) -> Iterator[tuple[float, int, int | None]]:
    """Each pole with its row. Where the grid steps over it, the nearest row and the next on that side."""
    for pole in (-180.0, 0.0, 180.0, 360.0):
        offsets = rounded(theta) - pole
        if not (on_pole := np.flatnonzero(offsets == 0).tolist()) and theta.size:
            row = int(np.abs(offsets).argmin())
            beyond = np.flatnonzero(offsets / offsets[row] >= 2)
            if abs(offsets[row]) <= _NEAR_POLE and beyond.size:
                yield pole, row, int(beyond[np.abs(offsets[beyond]).argmin()])
        yield from ((pole, row, None) for row in on_pole)


def _as_strong(ring: Array, other: Array) -> bool:
    sizes = np.linalg.norm(ring), np.linalg.norm(other)
    return bool(np.min(sizes) > _AS_STRONG * np.max(sizes))


def _fault(pole: float, phi: Array, row: Array, grid: Array) -> str | None:
    """None for a sound pole, and otherwise the misreading that explains it, if there is one."""
    varies, peak = spread(as_vectors(row, np.array(pole), phi)), np.nanmax(np.linalg.norm(grid, axis=-1))
    if varies <= max(_VARIES * np.linalg.norm(row, axis=-1).max(), _ABOVE_ROUNDING * peak):
        return None
    others = {cause: spread(as_vectors(read(row, phi), np.array(pole), phi)) for cause, read in _MISREADINGS.items()}
    best = min(others, key=lambda cause: others[cause])
    return best if _STEADIER * others[best] < varies else "" if varies > _ABOVE_NOISE * peak else None


def check_stored_poles(ds: xr.Dataset) -> None:
    """The same for a pattern that was stored as it is. One that is lazy or malformed is left to its first use."""
    names = ("e_theta", "e_phi")
    if not all(n in ds and {"theta", "phi"} <= set(ds[n].dims) and isinstance(ds[n].data, np.ndarray) for n in names):
        return
    scales = [factor(str(ds[name].attrs.get("units")), "degree") for name in ("theta", "phi")]
    scale = factor(str(ds["e_phi"].attrs.get("units")), str(ds["e_theta"].attrs.get("units")))
    if scales[0] and scales[1] and scale and all(ds[name].dtype.kind in "fc" and ds[name].size for name in names):
        first, second = (own.transpose(..., "theta", "phi").values for own in xr.broadcast(*(ds[n] for n in names)))
        fields = np.stack([first, scale * second], axis=-1).reshape(-1, *first.shape[-2:], 2)
        check_poles(scales[0] * ds["theta"].values, scales[1] * ds["phi"].values, fields)


def pole_misfit(frequency: Array, theta: Array, phi: Array, fields: Array) -> float:
    """How far samples around the poles are from a smooth field. With a wrong sign it has a kink or a step there.

    Each sample has its θ and φ components along the last axis. θ is in degrees, and may be negative.
    """
    misfit, tones = 0.0, np.unique(frequency)
    for tone in tones[:: -(-tones.size // _MOST_FREQUENCIES)]:
        for pole in (0, 180):
            offsets = np.round((theta - pole + 180) % 360 - 180, 3)
            rows = (frequency == tone) & (np.abs(offsets) <= _REACH) & np.isfinite(fields).all(axis=-1)
            nearest = sorted(np.unique(offsets[rows]), key=abs)[:_NEAREST_ANGLES]
            if np.any(rows := rows & np.isin(offsets, nearest)):
                around = spherical_frame(np.array(np.pi / 2), np.radians(phi[rows]))[0][:, :2]
                points = around * offsets[rows, None] / max(np.abs(nearest).max(), 1e-9)
                misfit += _unexplained(points, as_vectors(fields[rows], theta[rows], phi[rows]))
    return float(np.sqrt(misfit))


def _unexplained(points: Array, vectors: Array) -> float:
    """The energy that a polynomial leaves, which has at most half as many terms as there are points."""
    degree = max(d for d in range(_HIGHEST_DEGREE + 1) if not d or (d + 1) * (d + 2) <= len(points))
    u, v = points.T
    terms = np.column_stack([u**i * v**j for i in range(degree + 1) for j in range(degree + 1 - i)])
    # Rounding must not decide between two readings that both fit.
    floor = _ABOVE_ROUNDING**2 * np.sum(np.abs(vectors) ** 2)
    return float(np.sum(np.abs(vectors - terms @ np.linalg.lstsq(terms, vectors)[0]) ** 2) + floor)
