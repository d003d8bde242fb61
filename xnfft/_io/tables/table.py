"""Named columns of equal length, which remember where in the file each row came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xnfft._errors import InputError
from xnfft._io.text import shown, to_float
from xnfft._types import Array

MISSING = ("", "nan", "-nan", "NaN", "NAN", "Nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "-", "--")


@dataclass(frozen=True)
class Table:
    """``preamble`` is the text above the header, which may state units. ``lines`` has each row's line number."""

    names: list[str]
    columns: list[Array]
    lines: Array | None = None
    preamble: list[str] = field(default_factory=list)
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.columns[0])

    def place(self, row: int) -> str:
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row]}"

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
            return (
                complex(text.replace(" ", "").replace("i", "j")) if re.search(r"\d[ij]\)?$", text) else to_float(text)
            )
        except ValueError:
            raise ValueError("is not a number. Correct it, or leave the cell empty.") from None
