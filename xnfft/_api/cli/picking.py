"""Picking frequencies and members of a batch by what the user typed."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np
import xarray as xr

from xnfft._datasets.batch import batch_dims
from xnfft._datasets.campaign import read_frequencies
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.frequencies import find_frequencies, list_frequencies
from xnfft._util.types import Array
from xnfft._util.units import as_scalar, format_frequency

_NUMBER = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?")


def frequencies_by_digits(ds: xr.Dataset, typed: Sequence[str]) -> list[float] | None:
    """The dataset's frequencies that round to the typed ones, or None if one of those has no match."""
    own = read_frequencies(ds)
    matches = [_rounding_to(text, own) for text in typed]
    if not all(match.size for match in matches):
        return None
    for text, match in zip(typed, matches, strict=True):
        if match.size > 1:
            raise InputError(f"--frequency {text} may mean {list_frequencies(match)}. Give more digits.")
        if find_frequencies(as_scalar(text, "Hz", "frequency"), match)[0] < 0:
            warn(f"--frequency {text} is taken as {format_frequency(match[0])}.")
    return [float(match[0]) for match in matches]


def _rounding_to(text: str, own: Array) -> Array:
    wanted = as_scalar(text, "Hz", "frequency", positive=True)
    if (place := find_frequencies(wanted, own)[0]) >= 0:
        return own[[place]]
    number = Decimal(_NUMBER.findall(text)[0])
    last_digit = wanted / float(number) * 10.0 ** int(number.as_tuple().exponent)
    return own[np.abs(own - wanted) <= last_digit / 2]


def pick_members(ds: xr.Dataset, wanted: Mapping[str, str]) -> xr.Dataset:
    """One label along each of some further dimensions. Where there are no labels, the entries count from 0."""
    for dim, text in wanted.items():
        check_choice(dim, map(str, batch_dims(ds)), "dimension to --select")
        labels = ds[dim].values
        names = [f"{label:.12g}" if labels.dtype.kind == "f" else str(label) for label in labels]
        if labels.dtype.kind in "iuf" and _NUMBER.fullmatch(text.lstrip("+-")):
            text = f"{as_scalar(text, '1', dim):.12g}"
        check_choice(text, names, dim)
        ds = ds.isel({dim: names.index(text)})
    return ds
