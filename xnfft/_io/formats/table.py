"""Tables as text or in a workbook: campaigns and patterns in, and CSV out."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.batch import Batch, Member
from xnfft._datasets.campaign import DIMS, Campaign, read_campaign
from xnfft._datasets.pattern import GRID, read_pattern
from xnfft._datasets.plain import plain_variables
from xnfft._datasets.schema import kind_of
from xnfft._io.formats.sweeps import with_sweeps
from xnfft._io.options import Options
from xnfft._io.patterns.export import warn_if_unreliable
from xnfft._io.tables.columns import name_test
from xnfft._io.tables.extras import sorted_extras
from xnfft._io.tables.grid import with_grid
from xnfft._io.tables.names import BATCH_MARK, BATCH_NAMES
from xnfft._io.tables.reading import FIELD_COLUMNS, load_table, table_dataset
from xnfft._io.tables.samples import ranks
from xnfft._io.tables.writer import write_table
from xnfft._io.text import Source
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import factor

_PATTERN_LEVELS = ("directivity", "gain", "realized_gain", "uncertainty", "copolar_uncertainty")


def is_text(source: Source) -> bool:
    return source.opening[:200].count("\0") < 3


def has_header(source: Source, options: Options) -> bool:
    """Whether the text is meant as a table: it names columns that we know, or the user does."""
    is_name, lines = name_test(options), source.opening.split("\n")[:50]
    return options.columns is not None or any(sum(map(is_name, re.findall(r"[^\W\d]\w*", line))) > 2 for line in lines)


def read_table(source: Source, options: Options) -> xr.Dataset:
    table, options = with_grid(load_table(source, options), options)
    return table_dataset(*with_sweeps(table, source.path.parent, options, encoding=source.encoding))


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """A further dimension, such as beam, gets a column of its own."""
    batch, is_pattern = Batch(ds), kind_of(ds) == "pattern"
    ds, further, left_out = (ds, {}, []) if is_pattern else sorted_extras(ds, batch)
    headers = {dim: _batch_header(plain_variables(ds)[dim]) for dim in batch.sizes}

    def rows(member: Member) -> pd.DataFrame:
        labels = {headers[dim]: _as_cell(label) for dim, label in member.labels.items()}
        own = member.of(ds)
        return pd.DataFrame(labels | (_pattern_columns(own) if is_pattern else _campaign_columns(own, further)))

    frame = pd.concat(batch.map(rows))
    if len({str(member).casefold() for member in batch.members}) < len(batch.members):
        raise InputError(f"The labels of {', '.join(map(str, headers))} repeat, so a table cannot tell them apart.")
    if left_out:
        warn(f"A CSV file cannot hold {', '.join(left_out)}, so it is written without. Use NetCDF (.nc) to keep all.")
    write_table(frame, path, [*headers.values(), DIMS[3], *further.values()])


def _batch_header(labels: xr.DataArray) -> str:
    unit = f" [{labels.attrs['units']}]" if "units" in labels.attrs else ""
    return f"{labels.name}{unit}" + ("" if labels.name in BATCH_NAMES and labels.size > 1 else BATCH_MARK)


def _as_cell(label: object) -> object:
    return label if isinstance(label, int | float | np.number) else str(label)


def _pattern_columns(ds: xr.Dataset) -> dict[str, Array]:
    ds = read_pattern(ds)
    warn_if_unreliable(ds, ".csv")

    def flat(name: str) -> Array:
        return ds.variables[name].set_dims({dim: ds.sizes[dim] for dim in GRID}).values.reshape(-1)

    columns = {"frequency [Hz]": flat("frequency"), "theta [deg]": flat("theta"), "phi [deg]": flat("phi")}
    if np.isnan(flat("frequency")).all():
        del columns["frequency [Hz]"]
    for name in FIELD_COLUMNS:
        variable, _, part = name.rpartition("_")
        columns[f"{name} [{ds['e_theta'].attrs['units']}]"] = getattr(flat(variable), part)
    columns |= {f"{name} [dB]": flat(name) for name in _PATTERN_LEVELS if name in ds}
    return columns | ({"valid": flat("valid").astype(int)} if "valid" in ds else {})


def _campaign_columns(ds: xr.Dataset, further: Mapping[Hashable, str]) -> dict[str, Array]:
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
    position, _, channel = np.unravel_index(sample, sampling.shape)
    points = np.nan_to_num(sampling.positions).reshape(sampling.shape[0], -1)
    if sampling.shape[2] > 1 or ranks(*points.T).max() + 1 < len(points):
        columns[DIMS[1]] = position
    if sampling.shape[2] > 1:
        labels = campaign.dataset[DIMS[3]].values
        is_named = len({str(label).casefold() for label in labels}) == labels.size
        columns[DIMS[3]] = np.array(list(map(_as_cell, labels)))[channel] if is_named else channel
    columns |= {name: values[position] for name, values in _time_column(campaign).items()}
    if samples is not None:
        columns[f"magnitude [{campaign.unit}]"] = np.abs(samples[tone, sample])
    if samples is None or {"phase", "signal"} & campaign.dataset.data_vars.keys():
        if samples is not None:
            columns["phase [deg]"] = np.angle(samples[tone, sample], deg=True)
        columns["group"] = ranks(campaign.groups[tone, sample])
    return columns | {name: values[tone, sample] for name, values in _further_columns(campaign, further).items()}


def _further_columns(campaign: Campaign, headers: Mapping[Hashable, str]) -> dict[str, Array]:
    """Over (frequency, sample)."""
    sizes = dict(zip(DIMS, (campaign.frequencies.size, *campaign.sampling.shape), strict=True))
    variables = campaign.dataset.variables
    return {
        header: variables[name].set_dims(sizes).values.reshape(sizes[DIMS[0]], -1) for name, header in headers.items()
    }


def _time_column(campaign: Campaign) -> dict[str, Array]:
    time = campaign.dataset.variables.get("time")
    if time is None or time.dims != ("position",):
        return {}
    if time.dtype.kind == "M":
        return {"time": np.datetime_as_string(time.values, "us")}
    if time.dtype.kind == "m":
        return {"time [s]": time.values / np.timedelta64(1, "s")}
    if time.dtype.kind not in "fiu":
        return {"time": np.array(list(map(_as_cell, time.values)))}
    seconds = factor(str(time.attrs.get("units", "1")).partition(" since ")[0], "s")
    return {"time [1]": time.values} if seconds is None else {"time [s]": seconds * time.values}
