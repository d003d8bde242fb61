"""The text that Satimo's SatEnv exports, and the raw files of its arches, which are not read."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.poles import Convention, beyond_pole
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.reading import load_table
from xnfft._io.text import Source
from xnfft._util.errors import InputError

# In radians: the rounding of a printed angle, and a little more than a turn.
_ROUNDING, _FULL_TURN = 1e-4, 6.3


def is_raw(source: Source) -> bool:
    return bool(re.match(r"\s*trxv\d", source.opening))


def read_raw(source: Source, options: Options) -> xr.Dataset:
    raise InputError(
        "This is a raw Satimo file (TRX), which does not state the signs of the arch's probes and so is not read. "
        "Export the field from SatEnv as text, with Phi, Theta and the real and imaginary parts of E(Phi) and E(Theta)."
    )


def is_listing(source: Source) -> bool:
    return bool(re.search(r"theta.*e\((phi|theta)\)\s*\.\s*(real|imaginary) part", source.opening[:4000]))


def read_listing(source: Source, options: Options) -> xr.Dataset:
    table = load_table(source, options)
    options = replace(options, units={"angle": "rad", **(options.units or {})})
    columns, every = Columns(table, options), np.ones(len(table), dtype=bool)
    if not columns.roles.keys() >= {"theta", "phi"}:
        raise InputError("SatEnv's text should have the columns Phi and Theta; name them with columns=.")
    theta, phi = (np.radians(columns.finite(role, every)) for role in ("theta", "phi"))
    if max(np.abs(theta).max(), np.abs(phi).max()) > _FULL_TURN:
        raise InputError("SatEnv's angles are in radians, but these are too large; pass units={'angle': 'deg'}.")
    # Rows with θ ≤ 0 have the unit vectors of (|θ|, φ + 180°).
    signs = np.where((theta < _ROUNDING) | beyond_pole(np.degrees(theta - _ROUNDING)), -1, 1)
    values = list(table.columns)
    for index, meaning in columns.meanings.items():
        if meaning.role in ("real", "imag") and meaning.component in ("etheta", "ephi"):
            values[index] = signs * table.numbers(index)
    table = replace(table, columns=values, acquired=False)
    is_near = any(meaning.component == "er" for meaning in columns.meanings.values())
    if (options.kind or ("campaign" if is_near else "pattern")) == "campaign":
        return table_campaign(table, options)
    return table_pattern(table, options, Convention(loose_poles=True))
