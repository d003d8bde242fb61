"""Which of a campaign's further variables and coordinates a table can hold."""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasMultiIndex

from xnfft._datasets.batch import Batch
from xnfft._datasets.campaign import DIMS, GATE_ERROR
from xnfft._datasets.plain import described, plain_variables
from xnfft._datasets.scan_grid import scan_sizes
from xnfft._io.tables.cells import NUMERIC, WITH_UNIT
from xnfft._io.tables.names import COORDINATE_MARK, KEEP_MARK, known_unit, meaning_of
from xnfft._io.tables.side import is_free_name
from xnfft._io.tables.table import MISSING, Table
from xnfft._io.text import plain_text

_OWN_COLUMNS = ("frequency", "magnitude", "phase", "signal", "coherence_group")
_OWN_COLUMNS_OF_VECTORS = tuple(prefix + axis for prefix in ("", "p", "n") for axis in "xyz")
_BOX = ("aut_size", "aut_center")


def sorted_extras(ds: xr.Dataset, batch: Batch) -> tuple[xr.Dataset, dict[Hashable, str], list[str]]:
    """The campaign with those that it can hold as variables; their headers; and the names of the rest."""
    stacked = [dim for dim in ds.dims if isinstance(ds.xindexes.get(dim), PandasMultiIndex)]
    own = plain_variables(ds.reset_index(stacked))
    with warnings.catch_warnings(action="ignore"):  # reading the campaign gives them again
        scan = set(scan_sizes(described(own)))
    dims = {*DIMS, *batch.sizes, *scan}
    headers, left_out = {}, []
    for name, variable in own.variables.items():
        if name in batch.sizes or _is_stated(own, name, scan, set(batch.sizes)):
            continue
        unit = f" [{variable.attrs['units']}]" if "units" in variable.attrs else ""
        header = f"{name}{unit}{COORDINATE_MARK if name in own.coords and name != GATE_ERROR else KEEP_MARK}"
        meaning = meaning_of(plain_text(header).strip())
        is_named = is_free_name(str(name)) and meaning and meaning.component == name and header.isprintable()
        if is_named and dims >= set(variable.dims) and _reads_back(variable):
            headers[name] = header
        else:
            left_out.append(str(name))
    # A member of a batch drops the coordinates that label it alone, and takes marked variables for attributes.
    moved = {n: own.variables[n].to_base_variable() for n in headers if batch.sizes.keys() & set(own[n].dims)}
    for variable in moved.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "role"}
    return ds.drop_vars(moved).assign(moved), headers, left_out


def _is_stated(ds: xr.Dataset, name: Hashable, scan: set[Hashable], batch: set[Hashable]) -> bool:
    """Whether the table's own columns say all that it does."""
    variable = ds.variables[name]
    if name in (*_OWN_COLUMNS, *_OWN_COLUMNS_OF_VECTORS):
        return True
    if name in ("theta", "phi", "r", "radius", "rho"):
        return "x" not in ds.variables
    if name == "time":
        return bool(along := set(variable.dims) - batch) and scan >= along
    if name == "axis":
        return any(part in ds.variables for part in _BOX)
    if name not in DIMS:
        return False
    labels = variable.values.reshape(-1)
    if labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(labels.size)):
        return True
    if name == "channel":
        return len({str(label).casefold() for label in labels}) == labels.size > 1
    return name == "polarization" and "px" not in ds.variables


def _reads_back(variable: xr.Variable) -> bool:
    values = variable.values.reshape(-1)
    if values.dtype.kind in "iu":
        return not (np.abs(values) > 2**53).any()
    if values.dtype.kind == "c":
        return not np.isinf(values).any()
    if values.dtype.kind not in "UO":
        return values.dtype.kind in "fb"
    cells = [cell for cell in pd.unique(values[pd.notna(values)]) if cell != ""] if _is_text(values) else []
    table = Table([""], [values.astype(object)])
    return bool(cells) and all(map(_stays_text, cells)) and not table.holds_numbers(0)


def _is_text(values: np.ndarray) -> bool:
    return values.dtype.kind == "U" or all(isinstance(cell, str) for cell in values[pd.notna(values)])


def _stays_text(cell: str) -> bool:
    """The reader trims blanks, joins lines, replaces lookalikes, and takes some words for numbers, booleans or gaps."""
    if cell != plain_text(cell).strip() or re.search(r"[^\S \t]|[\0-\x08\x0e-\x1f]", cell):
        return False
    is_quantity = (found := WITH_UNIT.fullmatch(cell)) and known_unit(found[2])
    return not (is_quantity or NUMERIC.fullmatch(cell) or cell in MISSING or cell.lower() in ("true", "false"))
