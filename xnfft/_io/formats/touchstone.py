"""Touchstone files, each of which holds one probe position."""

import io
import re

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.tables.table import Table
from xnfft._io.text import Source
from xnfft._util.errors import InputError, require


def is_network(source: Source) -> bool:
    option_line = r"^\s*#(?=.*\b([kmg]?hz|ri|ma|db)\b)(\s*\b([kmg]?hz|[syzgh]|ri|ma|db|r\s+[\d.e+]+)){2,}\s*(!.*)?$"
    return bool(re.search(option_line, source.opening, re.MULTILINE))


def read_network(source: Source, options: Options) -> xr.Dataset:
    raise InputError(
        "A Touchstone file holds one position and does not say where. Pass all of them with positions=: "
        "a table with the columns file, x, y and z, a mapping from file names, or an array in the files' order."
    )


def network_table(source: Source, options: Options, by_port: bool) -> Table:
    """The sweep of ``parameter=``, or ``by_port`` those of the parameters that ``polarization=`` explains."""
    path = source.path
    parameters = list(options.polarization) if by_port else [options.parameter] if options.parameter else []
    # Network() would first try to unpickle the file; this parser never does.
    parser = require("skrf.io.touchstone", "formats", "Reading Touchstone files").Touchstone
    text = io.StringIO("\n".join(source.lines()))
    text.name = path.name
    try:
        frequencies, matrices = parser(text).get_sparameter_arrays()
    except Exception as error:  # scikit-rf raises many types on a damaged file
        raise InputError(f"{path} is not a readable Touchstone file ({error}). Save it again.") from error
    ports = matrices.shape[-1]
    if not len(frequencies):
        raise InputError(f"{path} holds no frequency. Save it again.")
    columns = []
    for name in parameters or ["S21" if ports > 1 else "S11"]:
        found = re.fullmatch(r"[sS]([1-9])([1-9])", name)
        if found is None or max(map(int, found.groups())) > ports:
            raise InputError(f"parameter={name!r} is not among the S-parameters of {path}, which has {ports} port(s).")
        columns.append(matrices[:, int(found[1]) - 1, int(found[2]) - 1])
    values = np.stack(columns, axis=1).reshape(-1)
    table = Table(["frequency [Hz]", "signal [1]"], [np.repeat(frequencies, len(columns)), values])
    return table.with_column("polarization", np.resize(parameters, values.size)) if by_port else table
