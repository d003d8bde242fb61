"""Cuts against a limit mask. Angles are in degrees and levels in dB."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xnfft._results.analysis.cuts import SIGMAS, cut_angles, cut_path, level_unit, which_cut
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.polarization import choose_component, default_component, part_of
from xnfft._results.analysis.sky import Sky
from xnfft._util.errors import InputError
from xnfft._util.polarization import Polarization
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_scalar, decibels

PASS, FAIL, UNDECIDED = "pass", "fail", "undecided"
_FORM = "mask must be two or more rows of (angle, upper limit) or (angle, upper limit, lower limit), in degrees and dB"


@dataclass(frozen=True)
class Mask:
    """Straight lines between rows of an angle, an upper limit and a lower one, either of which may be NaN."""

    rows: Array

    def limits(self, along: Array, fixed: str) -> tuple[Array, Array]:
        """The upper and lower limits at some angles of a cut; NaN where there is none. At a step, the stricter."""
        mirrored = fixed == "phi" and self.rows[0, 0] >= 0
        angles = np.abs((along + 180) % 360 - 180) if mirrored else (along - self.rows[0, 0]) % 360 + self.rows[0, 0]
        upper, lower = np.full((2, along.size), np.nan)
        for start, stop in zip(self.rows[:-1], self.rows[1:], strict=True):
            if stop[0] > start[0]:
                share = (angles - start[0]) / (stop[0] - start[0])
                line = (
                    start[1:, None]
                    + np.where(np.abs(share - 0.5) <= 0.5 + 1e-9, share, np.nan) * (stop - start)[1:, None]
                )
                upper, lower = np.fmin(upper, line[0]), np.fmax(lower, line[1])
        return upper, lower

    def angles(self, sky: Sky) -> Array:
        """Fine steps round the circle, and the corners, where a margin is often least."""
        return np.unique((np.concatenate([cut_angles(sky), self.rows[:, 0], -self.rows[:, 0]]) + 180) % 360 - 180)


def read_mask(mask: Any) -> Mask:
    try:
        given = [list(row) for row in mask]
    except TypeError:
        given = []
    if len(given) < 2 or any(len(row) not in (2, 3) for row in given) or any(isinstance(row, str) for row in mask):
        raise InputError(f"{_FORM}, such as [(20, -15), (60, -30)]; got {mask!r}.")
    rows = np.full((len(given), 3), np.nan)
    for row, (angle, *limits) in zip(rows, given, strict=True):
        row[0] = as_scalar(angle, "degree", "An angle of the mask")
        for column, limit in enumerate(limits, 1):
            if limit is not None and limit == limit:
                row[column] = as_scalar(limit, "dB", "A limit of the mask")
    if (np.diff(rows[:, 0]) < 0).any() or np.ptp(rows[:, 0]) > 360:
        raise InputError("The mask's angles must rise, over at most 360°. Give an angle twice for a step.")
    if (rows[:, 2] > rows[:, 1]).any():
        raise InputError(f"The mask's lower limit is above its upper one at {rows[rows[:, 2] > rows[:, 1]][0, 0]:g}°.")
    if not (np.isfinite(rows[1:, 1:] + rows[:-1, 1:]).any(axis=1) & (np.diff(rows[:, 0]) > 0)).any():
        raise InputError("The mask sets no limit: a line needs a limit at two angles in a row.")
    return Mask(rows)


class Check(NamedTuple):
    """The least margin in the valid region, where it lies, and what follows from it."""

    outcome: str
    why: str
    margin: float
    angle: float


def check_cut(
    sky: Sky, mask: Mask, cut: tuple[str, float], chosen: Polarization | None, level: str, reliable: bool
) -> Check:
    """It passes or fails only if it does so by more than the uncertainty."""
    along = mask.angles(sky)
    upper, lower = mask.limits(along, cut[0])
    limited = np.isfinite(upper) | np.isfinite(lower)
    along, upper, lower = along[limited], upper[limited], lower[limited]
    theta, phi = cut_path(*cut)(along)
    amplitude = np.linalg.norm(part_of(sky.field(theta, phi), phi, chosen), axis=0)
    known = sky.valid(theta, phi) & np.isfinite(amplitude)
    if not known.any():
        return Check(UNDECIDED, "the mask lies outside the valid region", np.nan, np.nan)
    error, unit = sky.error(theta, phi, chosen), level_unit(sky, level)
    band = SIGMAS * np.nan_to_num(error)
    low, middle, high = (decibels(np.maximum(amplitude + sign * band, 0) / unit) for sign in (-1, 0, 1))

    def margins(top: Array, bottom: Array) -> Array:
        return np.where(known, np.fmin(upper - top, bottom - lower), np.inf)

    least = margins(middle, middle)
    found = float(least.min()), float(along[least.argmin()])
    # The level of a directivity also rests on the power that missed the scan.
    slack = 0.0
    if level == "directivity" and np.isfinite(error).any():
        slack = SIGMAS * 10 * np.log10(1 + np.nan_to_num(sky.power_doubt))
    if not reliable:
        return Check(UNDECIDED, "the result is not reliable", *found)
    if margins(low, high).min() < -slack:
        return Check(FAIL, "", *found)
    if margins(high, low).min() < slack:
        return Check(UNDECIDED, "the margin is within the uncertainty", *found)
    if not known.all():
        return Check(UNDECIDED, "the mask reaches outside the valid region", *found)
    return Check(PASS, "" if np.isfinite(error).any() else "with no uncertainty known", *found)


def overall(checks: list[Check]) -> Check:
    """The worst of several."""
    order = (FAIL, UNDECIDED, PASS)
    return min(checks, key=lambda check: (order.index(check.outcome), np.nan_to_num(check.margin, nan=np.inf)))


def check_mask(
    ours: FarFields,
    mask: Any,
    phi: Measure = None,
    theta: Measure = None,
    component: str | None = None,
    co: Measure = None,
    level: str = "normalized",
) -> xr.Dataset:
    limits, (fixed, values) = read_mask(mask), which_cut(phi, theta)
    component = component or default_component(ours.skies)
    chosen = choose_component(component, co, ours.skies)
    checks = [
        [check_cut(sky, limits, (fixed, value), chosen, level, ours.vouches(sky, chosen)) for value in values]
        for sky in ours.skies
    ]
    units = {"outcome": "1", "why": "1", "margin": "dB", "angle": "degree"}
    variables = {
        name: (("frequency", fixed), np.array([[getattr(own, name) for own in row] for row in checks]), {"units": unit})
        for name, unit in units.items()
    }
    variables["passed"] = (("frequency", fixed), variables["outcome"][1] == PASS, {"units": "1"})
    return ours.result(variables, {fixed: (fixed, values, {"units": "degree"})}, component=component, level=level)
