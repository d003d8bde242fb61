"""Tables as text or in a workbook: campaigns and patterns in, and CSV out."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.campaign import DIMS, read_campaign
from xnfft._datasets.pattern import GRID, read_pattern
from xnfft._datasets.schema import kind_of
from xnfft._errors import InputError, check_choice, require
from xnfft._io.formats.touchstone import with_networks
from xnfft._io.options import Options
from xnfft._io.patterns import on_grid, stack_grids, warn_if_unreliable
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import Columns, name_test
from xnfft._io.tables.delimited import parse_table
from xnfft._io.tables.samples import ranks
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, plain_text

_FIELD_COLUMNS = [f"{name}_{part}" for name in ("e_theta", "e_phi") for part in ("real", "imag")]
_PATTERN_LEVELS = ("directivity", "uncertainty")


def is_text(source: Source) -> bool:
    return source.opening[:200].count("\0") < 3


def has_header(source: Source, options: Options) -> bool:
    """Whether the text is meant as a table: it names columns that we know, or the user does."""
    is_name, lines = name_test(options), source.opening.split("\n")[:50]
    return options.columns is not None or any(sum(map(is_name, re.findall(r"[^\W\d]\w*", line))) > 2 for line in lines)


def is_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK\x03\x04")


def load_table(source: Source, options: Options) -> Table:
    lines = _sheet_lines(source.path, options.sheet) if is_workbook(source) else source.lines()
    return parse_table(lines, name_test(options), options.decimal)


def read_table(source: Source, options: Options) -> xr.Dataset:
    table = load_table(source, options)
    names = {name.partition("[")[0].strip().lower(): index for index, name in enumerate(table.names)}
    if (
        names.keys() >= {"theta", "phi", *_FIELD_COLUMNS}
        and not names.keys() & {"r", "radius"}
        and options.distance is None
    ):
        return _pattern(table, names, options)
    return table_campaign(with_networks(table, source.path.parent, options), options)


def _sheet_lines(path: Path, sheet: str | int | None) -> list[str]:
    """A sheet as tab-separated text, with a line for each row, so that both take one way from here."""
    openpyxl = require("openpyxl", "formats", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it does not know
        try:
            book, sheets = openpyxl.load_workbook(file, read_only=True, data_only=True), {}
            for page in book.worksheets:
                page.reset_dimensions()
                sheets[page.title] = [list(row) for row in page.values] if sheet in (None, page.title) else []
        except Exception as error:  # the zip and XML readers raise many types
            raise InputError(f"This is no readable .xlsx workbook ({error}). Save it again as one.") from error
    if sheet is None:
        filled = [name for name, rows in sheets.items() if any(isinstance(c, int | float) for row in rows for c in row)]
        if len(filled) > 1:
            raise InputError(f"The sheets {filled} hold numbers; choose one with sheet=.")
        sheet = next(iter(filled or sheets), "")
    check_choice(sheet, sheets, "sheet=")
    width = max(map(len, sheets[sheet]), default=0)
    return [
        "\t".join("" if cell is None else " ".join(plain_text(str(cell)).replace('"', "").split()) for cell in row)
        + "\t" * (width - max(len(row), 1))
        for row in sheets[sheet]
    ]


def _pattern(table: Table, names: dict[str, int], options: Options) -> xr.Dataset:
    """A far field, as ``write_csv`` lays it out."""
    columns, every = Columns(table, options), np.ones(len(table), dtype=bool)
    theta, phi = columns.finite("theta", every), columns.finite("phi", every)
    stated = "frequency" in columns.roles
    tones = columns.finite("frequency", every) if stated else np.repeat(options.stated_frequencies(), len(table))
    extras = [name for name in (*_PATTERN_LEVELS, "valid") if name in names]
    values = np.stack([table.numbers(names[name]) for name in _FIELD_COLUMNS + extras], axis=1)
    frequencies, grids = np.unique(tones), []
    for rows in (np.flatnonzero(tones == frequency) for frequency in frequencies):
        grids.append(on_grid(theta[rows], phi[rows], values[rows], lambda r, why, at=rows: table.error(at[r], why)))  # type: ignore[misc]
    units = {columns.unit(names[name]) or "1" for name in _FIELD_COLUMNS}
    if len(units) > 1:
        raise InputError(f"The field's columns have different units ({sorted(units)}); give them one.")
    ds = stack_grids(frequencies, [(t, p, g[..., 0:4:2] + 1j * g[..., 1:4:2]) for t, p, g in grids], units.pop())
    for index, name in enumerate(extras, len(_FIELD_COLUMNS)):
        grid = np.array([g[..., index] for _, _, g in grids])
        ds[name] = (GRID, grid > 0, {"units": "1"}) if name == "valid" else (GRID, grid, {"units": "dB"})
    return ds


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Numbers only, so nothing in the file can be taken for a formula."""
    columns = _pattern_columns(ds) if kind_of(ds) == "pattern" else _campaign_columns(ds)
    pd.DataFrame(columns).to_csv(path, index=False, lineterminator="\n")


def _pattern_columns(ds: xr.Dataset) -> dict[str, np.ndarray]:
    ds = read_pattern(ds)
    warn_if_unreliable(ds, ".csv")

    def flat(name: str) -> np.ndarray:
        return ds.variables[name].set_dims({dim: ds.sizes[dim] for dim in GRID}).values.reshape(-1)

    columns = {"frequency [Hz]": flat("frequency"), "theta [deg]": flat("theta"), "phi [deg]": flat("phi")}
    if np.isnan(flat("frequency")).all():
        del columns["frequency [Hz]"]
    for name in _FIELD_COLUMNS:
        variable, _, part = name.rpartition("_")
        columns[f"{name} [{ds['e_theta'].attrs['units']}]"] = getattr(flat(variable), part)
    columns |= {f"{name} [dB]": flat(name) for name in _PATTERN_LEVELS if name in ds}
    return columns | ({"valid": flat("valid").astype(int)} if "valid" in ds else {})


def _campaign_columns(ds: xr.Dataset) -> dict[str, np.ndarray]:
    campaign = read_campaign(ds, need_data=False)
    sampling, samples = campaign.sampling, campaign.samples
    tone, sample = np.nonzero([campaign.present(index) for index in range(campaign.frequencies.size)])
    columns = {"frequency [Hz]": campaign.frequencies[tone]}
    for pattern, vectors in (
        ("{} [m]", sampling.positions),
        ("p{}", sampling.polarizations),
        ("n{}", sampling.boresights),
    ):
        if vectors is not None:
            columns |= {pattern.format(axis): values[sample] for axis, values in zip("xyz", vectors.T, strict=True)}
    if sampling.shape[2] > 1:
        position, _, channel = np.unravel_index(sample, sampling.shape)
        columns |= {DIMS[1]: position, DIMS[3]: channel}
    if samples is not None:
        columns[f"magnitude [{campaign.unit}]"] = np.abs(samples[tone, sample])
    if samples is None or {"phase", "signal"} & campaign.dataset.data_vars.keys():
        if samples is not None:
            columns["phase [deg]"] = np.angle(samples[tone, sample], deg=True)
        columns["group"] = ranks(campaign.groups[tone, sample])
    return columns
