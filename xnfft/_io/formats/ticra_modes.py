"""TICRA's spherical wave coefficients (.sph), as Feko writes them too."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._datasets.solution import Radiator, read_solution, solution_dataset
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.wave_set import WaveSet, check_degree, expand_in_waves
from xnfft._io.options import Options
from xnfft._io.patterns.export import warn_if_unreliable
from xnfft._io.text import NUMBER, Cursor, Source, as_pairs, from_pairs, numbers_in, open_text, to_float, write_rows
from xnfft._util.errors import InputError, warn
from xnfft._util.types import WAVE_IMPEDANCE, Array
from xnfft._util.units import convert, factor, wavenumber

# Hansen's coefficient is √(8π) times the file's, and ours is √η times the conjugate of his.
_VOLTS = np.sqrt(8 * np.pi * WAVE_IMPEDANCE)
_FREQUENCY = re.compile(rf"freq\w*\s*(?:\[(\w+)\]\s*:?\s*({NUMBER})|[=:]\s*({NUMBER})\s*([kmgt]?hz))", re.IGNORECASE)
_HERTZ = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "THz")}


def is_modes(source: Source) -> bool:
    sizes, five = r"^[ \t]*\d+([ \t]+\d+){3,4}\s*\n", r"\s*([-+.,\de]+[ \t]+){4}[-+.,\de]+[ \t]*\n"
    return bool(re.search(rf"{sizes}(.*[a-z].*\n)?{five}{five}", source.opening[:3000], re.MULTILINE)) and bool(
        re.search(r"^\s*0[ \t]+\S+[ \t]*\n", source.opening[:3000], re.MULTILINE)
    )


def _rows(order: int, degree: int) -> Array:
    """Where the lines of one order stand among the pairs of coefficients: by degree, and −m before +m."""
    n = np.arange(max(order, 1), degree + 1)[:, None]
    return (n * (n + 1) + np.array([-order, order] if order else [0]) - 1).reshape(-1)


def _read_set(cursor: Cursor) -> tuple[float | None, int, Array]:
    text = cursor.text_lines()
    _, _, degree, order, *_ = cursor.numbers("the sizes NTHE, NPHI, NMAX and MMAX", 4, 5)
    degree, order = cursor.count(degree, "NMAX"), cursor.count(order, "MMAX", least=0)
    if order > degree:
        raise cursor.error("MMAX exceeds NMAX.")
    cursor.count(degree + order * (2 * degree - order + 1), "the coefficients")
    check_degree(degree)
    while len(numbers_in(cursor.peek()) or ()) != 2:
        text.append(cursor.take("the coefficients"))
        if len(text) > 50 or len(numbers_in(text[-1]) or ()) == 4:
            raise cursor.error("the line with m = 0 and its power is missing above.")
    pairs = np.zeros((degree * (degree + 2), 2), dtype=complex)
    for m in range(order + 1):
        if cursor.numbers(f"m = {m} and its power", 2)[0] != m:
            raise cursor.error(f"m = {m} should begin here.")
        pairs[_rows(m, degree)] = from_pairs(cursor.block(_rows(m, degree).size, 4, f"the coefficients of m = {m}"))
        if np.isnan(pairs[_rows(m, degree)]).any():
            raise cursor.error(f"a coefficient of m = {m} is NaN, on this line or above.")
    header = "\n".join(text)
    if (turned := re.search(r"Rotation angles.*=\s*\((.*)\)", header)) and any(numbers_in(turned[1]) or ()):
        warn(f"The file states the rotation angles ({turned[1]}); the waves were read as they are, not turned.")
    if (found := _FREQUENCY.search(header)) is None:
        return None, degree, pairs
    unit = found[1] or found[4]
    value = convert(to_float(found[2] or found[3]), _HERTZ.get(unit.lower(), unit), "Hz", "The header's frequency")
    return round(float(value), 3) or None, degree, pairs


def read_modes(source: Source, options: Options) -> xr.Dataset:
    cursor = Cursor(source.lines())
    sets = [_read_set(cursor)]
    while cursor.peek():
        sets.append(_read_set(cursor))
    stated = [frequency for frequency, _, _ in sets]
    frequencies = options.stated_frequencies(len(sets)) if None in stated else np.array(stated)
    if not np.all(np.isfinite(frequencies) & (frequencies > 0)):
        raise InputError("A frequency is not a positive number.")
    radiators = [
        # The file states no radius; waves of degree N come from within N/k.
        Radiator(f, (Part(WaveSet(np.zeros(3), degree / wavenumber(f), degree)),), _VOLTS * pairs.ravel().conj())
        for f, (_, degree, pairs) in zip(frequencies, sets, strict=True)
    ]
    return solution_dataset(radiators, "V").assign_attrs(method="read from spherical wave coefficients")


def write_modes(ds: xr.Dataset, path: Path) -> None:
    solution = read_solution(ds)
    warn_if_unreliable(solution.dataset, ".sph")
    if any(radiator.cones.angles.size for radiator in solution.radiators):
        warn("The scan leaves directions uncovered, and a .sph file cannot mark the valid region.")
    with open_text(path) as file:
        for radiator in solution.radiators:
            bases, chosen = radiator.select()
            waves, coefficients = expand_in_waves(bases, radiator.coefficients[chosen], radiator.k, np.zeros(3))
            pairs, degree = (
                coefficients.reshape(-1, 2).conj() * (factor(solution.unit, "V") or 1.0) / _VOLTS,
                waves.degree,
            )
            file.write(f"Written by xnfft, Freq [GHz]: {radiator.frequency / 1e9:.12f}\nSWE\n")
            file.write(f"{2 * degree + 2:6d}{2 * degree + 2:6d}{degree:6d}{degree:6d}\n")
            file.write("Rotation angles (Theta, Phi, Chi)=(0.00000, 0.00000, 0.00000)\n")
            file.write("0.0 180.0 0.0 359.99 0.0\n" * 2 + "unused\n" * 2)
            for m in range(degree + 1):
                block = pairs[_rows(m, degree)]
                file.write(f"{m:6d} {np.sum(np.abs(block) ** 2) / 2:.12E}\n")
                write_rows(file, as_pairs(block))
