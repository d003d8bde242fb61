"""Named columns of equal length, which remember where in the file each row came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from xnfft._io.text import shown, to_float
from xnfft._util.errors import InputError
from xnfft._util.types import Array

MISSING = ("", "nan", "-nan", "NaN", "NAN", "Nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "-", "--")


@dataclass(frozen=True)
class Table:
    """Columns, and what stood around them.

    Attributes
    ----------
    lines
        Each row's line number.
    preamble
        The text above the header, which may state units.
    notes
        Every line that is neither a row nor the header, with its number.
    acquired
        Whether the rows are in the order of measurement. A simulator's are not.
    added
        How many of the last columns are not the file's own, so that ``columns=`` does not count them.
    row_name
        What messages call a row that has no line number.
    """

    names: list[str]
    columns: list[Array]
    lines: Array | None = None
    preamble: list[str] = field(default_factory=list)
    decimal: str = "."
    notes: list[tuple[int, str]] = field(default_factory=list)
    header_line: int = 0
    acquired: bool = True
    added: int = 0
    row_name: str = "sample"

    def __len__(self) -> int:
        return len(self.columns[0])

    def rows(self, chosen: Array) -> "Table":
        lines = None if self.lines is None else self.lines[chosen]
        return replace(self, columns=[column[chosen] for column in self.columns], lines=lines)

    def with_column(self, name: str, values: Array) -> "Table":
        values = values.astype(object) if values.dtype.kind == "U" else values
        return replace(self, names=[*self.names, name], columns=[*self.columns, values], added=self.added + 1)

    def codes(self, index: int) -> Array:
        """A number for each cell of a column, which is equal where the cells are."""
        return pd.factorize(self.columns[index], use_na_sentinel=False)[0]

    def is_empty(self, index: int) -> bool:
        return bool(pd.isna(self.columns[index]).all())

    def holds_numbers(self, index: int) -> bool:
        """Whether a column has any, be it among text."""
        column = self.columns[index]
        if column.dtype.kind != "O":
            return not self.is_empty(index)
        cells = pd.Series(column).dropna().astype(str)
        return bool(cells.size and cells.str.fullmatch(r"[-+(]*[.,]?\d[-+.,\deEdDij )]*").mean() > 0.5)

    def place(self, row: int) -> str:
        return f"{self.row_name} {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def numbers(self, index: int, *, allow_complex: bool = False) -> Array:
        """A column as floats, or as complex numbers if allowed and found; NaN where a cell is empty."""
        column = self.columns[index]
        if column.dtype.kind not in "fiuc":
            column = self.mapped(index, self._number)
        if column.dtype.kind == "c" and not allow_complex:
            row = int(np.argmax(column.imag != 0))
            raise self.error(row, f"the column {self.names[index]!r} is complex, where real numbers are expected.")
        return column.astype(np.result_type(column, float), copy=False)

    def mapped(self, index: int, read: Callable[[str], object]) -> Array:
        """``read`` applied to the text of each cell. Its ValueError gives the cause."""
        codes, cells = pd.factorize(self.columns[index], use_na_sentinel=False)
        values = []
        for code, cell in enumerate(cells):
            text = "" if pd.isna(cell) else str(cell).strip()
            try:
                values.append(read(text))
            except ValueError as error:
                cause = f"{shown(text)} in the column {self.names[index]!r} {error}"
                raise self.error(int(np.argmax(codes == code)), cause) from None
        return np.array(values)[codes]

    def _number(self, text: str) -> complex:
        if text in MISSING:
            return np.nan
        if (other := "," if self.decimal == "." else ".") in text and re.fullmatch(r"[-+\d.,eE]+", text):
            raise ValueError(
                f"has a {other!r}, but the file's decimal mark is {self.decimal!r}. "
                "Remove thousands separators and use one mark, or pass decimal=."
            )
        text = text.replace(",", ".")
        try:
            return complex(_python_complex(text)) if re.search(r"\d ?[ijIJ]\)?$", text) else to_float(text)
        except ValueError:
            raise ValueError("is not a number. Correct it, or leave the cell empty.") from None


def _python_complex(text: str) -> str:
    return text.lower().replace(" ", "").replace("i", "j").replace("+-", "-")
