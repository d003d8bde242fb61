"""Figures as text, and as a flat table."""

import math
import textwrap
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr

from xnfft._results.analysis.significance import meaningless
from xnfft._util.units import format_frequency

_UNCERTAINTY, _BY_CAUSE = "_uncertainty", "_by_cause"
_WIDTH = 100
# A cause below this share of a figure's uncertainty adds less than a part in a thousand to it.
_NEGLIGIBLE = 0.04


def _entries(ds: Any, dims: Sequence[Hashable]) -> Iterator[tuple[dict[Hashable, Any], Any]]:
    """The labels of each entry along some dimensions, and that entry."""
    for places in product(*(range(ds.sizes[dim]) for dim in dims)):
        chosen = dict(zip(dims, places, strict=True))
        yield {dim: ds[dim].values[place] for dim, place in chosen.items()}, ds.isel(chosen)


def _figures(row: xr.Dataset) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Of one frequency: the title of each single figure, its variable's name, and the dataset that holds just it."""
    for name in map(str, row.data_vars):
        if not name.endswith((_UNCERTAINTY, _BY_CAUSE)) and "cause" not in row[name].dims:
            for labels, own in _entries(row, row[name].dims):
                yield " ".join([name, *map(str, labels.values())]), name, own


def _unit(variable: xr.DataArray) -> str:
    return "" if variable.attrs.get("units", "1") == "1" else variable.attrs["units"]


def figure_table(figures: xr.Dataset, batch: Sequence[Hashable]) -> pd.DataFrame:
    """A row for each frequency and member of a batch. The headings hold the units."""
    rows = []
    for labels, row in _entries(figures, [*batch, "frequency"]):
        cells = {"frequency [Hz]" if dim == "frequency" else dim: label for dim, label in labels.items()}
        for title, name, own in _figures(row):
            unit = f" [{_unit(own[name])}]" if _unit(own[name]) else ""
            cells[title + unit] = own[name].item()
            if name + _UNCERTAINTY in own:
                cells[f"{title} uncertainty{unit}"] = own[name + _UNCERTAINTY].item()
        rows.append(cells)
    return pd.DataFrame(rows)


def printed(figures: xr.Dataset, batch: Sequence[Hashable], *, with_causes: bool) -> str:
    lines = []
    for labels, row in _entries(figures, [*batch, "frequency"]):
        frequency = labels.pop("frequency")
        heading = "frequency not stated" if math.isnan(frequency) else format_frequency(frequency)
        lines.append(", ".join([heading, *(f"{dim} {label}" for dim, label in labels.items())]))
        for title, name, own in _figures(row):
            spread = own[name + _UNCERTAINTY].item() if name + _UNCERTAINTY in own else math.nan
            vague = spread > 0 and bool(meaningless(own, name))
            lines.append(_wrapped(f"  {title:<27} ", "not determined" if vague else _text(own[name], spread)))
            if with_causes and name + _BY_CAUSE in own and spread > 0:
                shares = own[name + _BY_CAUSE].to_series().sort_values(ascending=False)
                listed = [f"{cause} {size:.2g}" for cause, size in shares[shares > _NEGLIGIBLE * spread].items()]
                lines.append(_wrapped(" " * 32, f"from {', '.join(listed)}"))
        if "status" in row:
            for status, causes in row["status"].to_series().groupby(row["status"].values):
                lines.append(_wrapped(f"  {f'causes, {status}':<27} ", ", ".join(causes.index)))
    if any(str(name).endswith(_UNCERTAINTY) and figures[name].notnull().any() for name in figures.data_vars):
        lines.append("± is one standard deviation.")
    return "\n".join(lines)


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(text or "-", _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


def _text(variable: xr.DataArray, spread: float) -> str:
    value = variable.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if not 0 < spread < math.inf:
        return f"{value:z.4g} {_unit(variable)}".rstrip()
    # Two digits of the uncertainty, and the value to the same place.
    decimals = max(0, 1 - math.floor(math.log10(spread)))
    return f"{value:z.{decimals}f} ± {spread:.{decimals}f} {_unit(variable)}".rstrip()
