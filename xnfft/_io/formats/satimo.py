"""Satimo's files: the text that SatEnv exports, and .trx. Each holds an arch's raw sweep, or a field over θ and φ."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._io.formats.satimo_arch import CLEARLY_SMOOTHER, PORT, arch_campaign
from xnfft._io.formats.satimo_trx import trx_table
from xnfft._io.options import Options
from xnfft._io.patterns.pole_check import pole_misfit
from xnfft._io.patterns.poles import Convention, beyond_pole
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import Columns, name_test
from xnfft._io.tables.names import meaning_of
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.reading import load_table
from xnfft._io.tables.table import Table
from xnfft._io.text import NUMBER, Source, to_float
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array

# In radians: the rounding of a printed angle, and a little more than a turn.
_ROUNDING, _FULL_TURN = 1e-4, 6.3
# A wide table names each quantity once, with the first value of the axis that runs along the row.
_WIDE = re.compile(rf"(?:(.+?)\s*=\s*)?({NUMBER})")


def is_raw(source: Source) -> bool:
    return bool(re.match(r"\s*trxv\d", source.opening))


def read_raw(source: Source, options: Options) -> xr.Dataset:
    return _dataset(*trx_table(source), options)


def is_listing(source: Source) -> bool:
    layer = r"theta.*e\((phi|theta)\)\s*\.\s*(real|imaginary) part|\bpolar \w (real|imaginary) part"
    return bool(re.search(layer, source.opening[:4000]))


def read_listing(source: Source, options: Options) -> xr.Dataset:
    known = name_test(options)

    def is_name(cell: str) -> bool:
        name = cell.partition("=")[0]
        return known(name) or bool(PORT.fullmatch(name))

    return _dataset(_long(load_table(source, options, is_name)), {}, options)


def _dataset(table: Table, settings: dict[str, float], options: Options) -> xr.Dataset:
    options = replace(options, units={"angle": "rad", **(options.units or {})})
    if any(map(PORT.fullmatch, table.names)):
        return arch_campaign(table, settings, options)
    if options.grid is not None:
        warn("grid= had no effect on a file of this kind.")
    return _field(table, options)


def _long(table: Table) -> Table:
    """With a row for each value of the axis that runs along the rows, if one does."""
    layers: dict[str, dict[float, int]] = {}
    others = []
    for index, name in enumerate(table.names):
        found = _WIDE.fullmatch(name.replace(",", "."))
        if found and (found[1] or layers):
            layers.setdefault(found[1] or list(layers)[-1], {})[to_float(found[2])] = index
        else:
            others.append(index)
    if not layers:
        return table
    labels = list(next(iter(layers.values())))
    if any(list(own) != labels for own in layers.values()):
        raise InputError(f"The quantities {list(layers)} do not all have the same columns; export the file again.")
    columns = {table.names[index]: np.repeat(table.columns[index], len(labels)) for index in others}
    axis = _wide_axis(list(columns), np.array(labels), any(map(PORT.fullmatch, layers)))
    columns[axis] = np.tile(labels, len(table))
    columns |= {name: np.column_stack([table.numbers(i) for i in own.values()]).ravel() for name, own in layers.items()}
    lines = None if table.lines is None else np.repeat(table.lines, len(labels))
    return replace(table, names=list(columns), columns=list(columns.values()), lines=lines, added=0)


def _wide_axis(names: list[str], labels: Array, is_arch: bool) -> str:
    """The file does not name it, so it is the one that has no column."""
    present = {meaning.role if (meaning := meaning_of(name)) else name.lower() for name in names}
    probes = "elevation" if "elevation" in present or (labels % 1).any() or labels.min() < 1 else "probe"
    missing = [axis for axis in (("azimuth", probes) if is_arch else ("phi", "theta")) if axis not in present]
    if len(missing) > 1 or (not missing and "frequency" in present):
        raise InputError(
            "The table does not show which axis runs along its rows; export it with a row for each sample."
        )
    return missing[0] if missing else "frequency"


def _field(table: Table, options: Options) -> xr.Dataset:
    columns, every = Columns(table, options), np.ones(len(table), dtype=bool)
    if not columns.roles.keys() >= {"theta", "phi"}:
        raise InputError("SatEnv's text should have the columns Phi and Theta; name them with columns=.")
    theta, phi = (columns.finite(role, every) for role in ("theta", "phi"))
    if np.radians(max(np.abs(theta).max(), np.abs(phi).max())) > _FULL_TURN:
        raise InputError("SatEnv's angles are in radians, but these are too large; pass units={'angle': 'deg'}.")
    # Rows with θ ≤ 0 have the unit vectors of (|θ|, φ + 180°).
    signs = np.where((np.radians(theta) < _ROUNDING) | beyond_pole(theta - np.degrees(_ROUNDING)), -1, 1)
    parts = {
        index: (("etheta", "ephi").index(meaning.component), 1 if meaning.role == "real" else 1j)
        for index, meaning in columns.meanings.items()
        if meaning.role in ("real", "imag") and meaning.component in ("etheta", "ephi")
    }
    fields = np.zeros((len(table), 2), dtype=complex)
    for index, (axis, weight) in parts.items():
        fields[:, axis] += weight * signs * table.numbers(index)
    tones = table.codes(columns.roles["frequency"]) if "frequency" in columns.roles else np.zeros(len(table))
    # SatEnv's two components are left-handed. Files that other programs write in its layout may not be.
    ours, negated = (pole_misfit(tones, theta, phi, fields * [1, sign]) for sign in (1, -1))
    handedness = (1, 1 if CLEARLY_SMOOTHER * ours < negated else -1)
    values = list(table.columns)
    for index, (axis, _) in parts.items():
        values[index] = handedness[axis] * signs * table.numbers(index)
    table = replace(table, columns=values, acquired=False)
    is_near = any(meaning.component == "er" for meaning in columns.meanings.values())
    if (options.kind or ("campaign" if is_near else "pattern")) == "campaign":
        return table_campaign(table, options)
    return table_pattern(table, options, Convention(loose_poles=True))
