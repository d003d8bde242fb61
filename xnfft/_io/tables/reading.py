"""From a file to a table, and from a table to a dataset."""

import warnings
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.poles import Convention
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.sections import read_sections
from xnfft._io.tables.table import Table
from xnfft._io.text import Source, plain_text
from xnfft._util.errors import InputError, check_choice, require

FIELD_COLUMNS = [f"{name}_{part}" for name in ("e_theta", "e_phi") for part in ("real", "imag")]


def is_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK\x03\x04")


def load_table(source: Source, options: Options, is_name: Callable[[str], bool] | None = None) -> Table:
    return read_sections(table_lines(source, options), options, is_name)


def table_lines(source: Source, options: Options) -> list[str]:
    return _sheet_lines(source.path, options.sheet) if is_workbook(source) else source.lines()


def table_dataset(table: Table, options: Options) -> xr.Dataset:
    """A campaign, unless the user says that it is a far field, or it is laid out as xnfft writes one."""
    names = {name.partition("[")[0].strip().lower() for name in table.names}
    is_ours = names >= {"theta", "phi", *FIELD_COLUMNS} and not names & {"r", "radius"}
    if options.kind == "pattern" or (is_ours and options.kind is None and options.distance is None):
        return table_pattern(table, options, Convention(folded=False if is_ours else None))
    return table_campaign(table, options)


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
