"""The one place where a table becomes a CSV file."""

from collections.abc import Hashable, Iterable
from pathlib import Path

import pandas as pd

from xnfft._io.tables.cells import FORMULA_SIGNS, guarded

_FORMULA_STARTS = (*FORMULA_SIGNS, "\t", "\n")


def write_table(frame: pd.DataFrame, path: Path, labels: Iterable[Hashable] = ()) -> None:
    """``labels`` are the columns whose text tells the rows apart."""
    texts = {name: frame[name].map(_inert) for name in frame if frame[name].dtype.kind not in "fiucbMm"}
    frame = frame.copy(deep=False)
    for name, column in texts.items():
        frame[name] = column
    # A mark tells spreadsheets of labels that are not ASCII.
    names = [*frame, *(cell for name in labels if name in texts for cell in texts[name].unique())]
    encoding = "utf-8" if all(str(name).isascii() for name in names) else "utf-8-sig"
    frame.rename(columns=_inert).to_csv(path, index=False, lineterminator="\n", encoding=encoding)


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula stands behind a blank or an apostrophe, which reading strips."""
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would begin a row of its own.
    cell = guarded(cell.replace("\r\n", "\n").replace("\r", "\n"))
    return f" {cell}" if cell.startswith(_FORMULA_STARTS) else cell
