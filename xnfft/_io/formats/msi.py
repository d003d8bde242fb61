"""Planet's MSI files, for radio planners: the gain, and the loss in a horizontal and a vertical cut."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import read_pattern
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._io.options import Options
from xnfft._io.patterns.export import fields_of, folded, for_export
from xnfft._io.patterns.poles import as_vectors
from xnfft._io.patterns.sphere import resampled
from xnfft._io.text import Source, open_text
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array
from xnfft._util.units import decibels, format_frequency

_AXES = {
    sign + name: factor * axis
    for sign, factor in (("", 1), ("-", -1))
    for name, axis in zip("xyz", np.eye(3), strict=True)
}
_DEEPEST_LOSS = 99.99
# Directions within this many dB of the peak tie, and the one nearest to straight ahead is taken.
_TIE = 0.001


def is_msi(source: Source) -> bool:
    return bool(re.search(r"^\s*horizontal\s+\d+\s*\n\s*-?[\d.,]+\s+-?[\d.,]+", source.opening[:3000], re.MULTILINE))


def read_msi(source: Source, options: Options) -> xr.Dataset:
    raise InputError(
        "An MSI file holds two cuts with neither phase nor polarization, so no field can be had from it. "
        "It is only written; open the pattern that it was made from."
    )


def write_msi(ds: xr.Dataset, path: Path, name: str, forward: str | None = None, up: str | None = None) -> None:
    ds = read_pattern(ds)
    if ds["frequency"].size != 1:
        first = ds["frequency"].values.flat[0]
        raise InputError(f"A .msi file holds one frequency; select it, as in .sel(frequency={first:.12g}).")
    whole = np.isfinite(ds["e_theta"].values).all()
    ds = for_export(ds, ".msi")
    theta, phi = ds["theta"].values, ds["phi"].values
    vectors = as_vectors(fields_of(ds)[0], theta[:, None], phi)
    levels = decibels(np.linalg.norm(vectors, axis=-1))
    directions = spherical_frame(np.radians(theta)[:, None], np.radians(phi))[0]
    peaks = directions[levels >= levels.max() - _TIE]
    forward, up = _orientation(peaks, forward, up)
    frame = np.array([_AXES[forward], np.cross(_AXES[forward], _AXES[up]), _AXES[up]])
    ahead, right, above = frame @ peaks[np.argmax(peaks @ frame[0] - np.abs(peaks @ frame[2]))]

    # Both cuts pass through the peak. Bearings run clockwise as seen from above, and depressions downwards.
    angles = np.radians(np.arange(360))
    horizontal = spherical_frame(np.arccos(np.clip(above, -1, 1)), angles)[0]
    vertical = spherical_frame(np.pi / 2 + angles, np.arctan2(np.round(right, 9), np.round(ahead, 9)))[0]
    cuts = resampled("turntable", phi, 90 - theta[::-1], vectors[::-1].swapaxes(0, 1), [horizontal, vertical] @ frame)
    if np.isnan(cuts).any():
        raise InputError(
            "A .msi file holds two full circles through the peak, and this pattern does not cover them. "
            "Write the solution, or a far field over the whole sphere."
        )
    cuts = decibels(np.linalg.norm(cuts, axis=-1))
    top = max(levels.max(), cuts.max())
    gain, meaning = _peak_gain(ds, levels, whole)
    with open_text(path) as file:
        file.write(f"NAME {name.encode('ascii', 'replace').decode()}\n")
        file.write(f"FREQUENCY {ds['frequency'].item() / 1e6:.9g}\nGAIN {gain + top - levels.max():.2f} dBi\n")
        frequency = format_frequency(ds["frequency"].item())
        file.write(f"COMMENT xnfft, {frequency}; GAIN is the {meaning}; forward is {forward}, up is {up}\n")
        for title, cut in zip(("HORIZONTAL", "VERTICAL"), cuts, strict=True):
            file.write(f"{title} 360\n")
            file.writelines(f"{angle} {min(top - level, _DEEPEST_LOSS):.2f}\n" for angle, level in enumerate(cut))


def _orientation(peaks: Array, forward: str | None, up: str | None) -> tuple[str, str]:
    """What is not stated follows the beam: forward is the axis nearest to it, and up is z, or y if z is forward."""
    forward, up = (None if axis is None else str(axis).lstrip("+") for axis in (forward, up))
    for argument, axis in (("forward=", forward), ("up=", up)):
        if axis is not None:
            check_choice(axis, _AXES, argument)
    if forward is None:
        free = [name for name in _AXES if up is None or name[-1] != up[-1]]
        forward = max(free, key=lambda name: np.round(np.max(peaks @ _AXES[name]), 9))
    up = up or ("y" if forward[-1] == "z" else "z")
    if forward[-1] == up[-1]:
        raise InputError(f"forward={forward!r} and up={up!r} must be different axes.")
    return forward, up


def _peak_gain(ds: xr.Dataset, levels: Array, whole: bool) -> tuple[float, str]:
    """In dBi, and what it is."""
    for name in ("realized_gain", "gain", "directivity"):
        if name in ds and np.isfinite(ds[name].values).any():
            return float(np.nanmax(ds[name].values)), name.replace("_", " ")
    sphere = folded(ds)
    if sphere is not None and whole:
        theta, phi = np.radians(sphere["theta"].values), np.radians(sphere["phi"].values)
        closed = np.append(phi, phi[0] + 2 * np.pi)
        if np.diff(closed).max() <= np.pi / 4 and np.isclose(np.ptp(theta), np.pi):
            power = np.sum(np.abs(fields_of(sphere)[0]) ** 2, axis=-1) * np.sin(theta)[:, None]
            total = np.trapezoid(np.trapezoid(np.hstack([power, power[:, :1]]), closed), theta)
            return float(levels.max() + 10 * np.log10(4 * np.pi / total)), "directivity"
    raise InputError("A .msi file states the gain, and this pattern has none. Write one over the whole sphere.")
