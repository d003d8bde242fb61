"""A campaign from a table, long or with columns for each frequency and component."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._errors import InputError, check_choice
from xnfft._geometry.directions import normalized
from xnfft._io.options import Options, listed_directions
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.geometry import AXES, Places, labelled_polarizations, read_places, read_vectors
from xnfft._io.tables.names import DATA_ROLES
from xnfft._io.tables.samples import Samples, arrange, ranks
from xnfft._io.tables.table import Table
from xnfft._types import Array
from xnfft._units import amplitude, factor, is_level

# The columns of one component at one frequency, by role.
Series = dict[str, int]
# A key of the encoding: whether the scan is a sphere or a cylinder, whose distance is its radius.
CURVED = "curved"
_LEVELS_OF_PINT = ("dB", "dBm", "dBW")


def table_campaign(table: Table, options: Options) -> xr.Dataset:
    columns = Columns(table, options)
    columns.check(options)
    series = _series(columns, options)
    read = {key: _values(columns, parts) for key, parts in series.items()}
    variables = next(iter(read.values()))[1]
    if any(other != variables for _, other in read.values()):
        raise InputError("The columns of samples differ in kind or unit; keep one kind with columns=.")
    used = _used_rows(columns, [values for values, _ in read.values()])
    places = read_places(columns, used, options)
    rows = _rows(columns, used, places, options)
    stated = _stated_polarizations(columns, used, places, options)
    named = len({component for component, _ in series}) > 1

    parts = []
    slot: Array | int
    for (component, frequency), (values, _) in read.items():
        if component[1:] in AXES and (named or stated is None):
            vectors, slot = places.direction(component[1:], "polarization"), AXES.index(component[1:])
        else:
            vectors, slot = stated or (places.direction(options.stated_polarization(), "polarization"), 0)
        tones = np.broadcast_to(_frequencies(columns, used, options) if frequency is None else frequency, used.sum())
        slots = np.broadcast_to(slot, tones.shape)
        parts.append(replace(rows, frequency=tones, polarization=vectors, slot=slots, values=values[used]))
    samples = Samples.stacked(parts)
    if (
        stated is not None or any(component[1:] in AXES for component, _ in series)
    ) and options.polarization is not None:
        samples = _picked(samples, places, options)
    wide = any(frequency is not None for _, frequency in series)
    if samples.group is not None and (wide or options.coherent_dims is not None):
        samples = _split_groups(samples, options)
    ds = arrange(samples, variables, options.coherent_dims)
    ds.encoding[CURVED] = places.tangents[1] == "z" or places.theta is not None
    return ds


def _series(columns: Columns, options: Options) -> dict[tuple[str, float | None], Series]:
    """By component and frequency, for the field or S-parameter that is wanted."""
    found: dict[tuple[str, float | None], Series] = {}
    for index, meaning in columns.meanings.items():
        if meaning.role in DATA_ROLES:
            found.setdefault((meaning.component, meaning.frequency), {})[meaning.role] = index
    # A bare "phase" beside "S21 [dB]" belongs to it.
    for frequency in {frequency for _, frequency in found}:
        others = [parts for (component, tone), parts in found.items() if component and tone == frequency]
        if len(others) == 1 and not others[0].keys() & found.get(("", frequency), {}).keys():
            others[0] |= found.pop(("", frequency), {})
    kinds = {component: component[0] if component[1:] in AXES else component for component, _ in found}
    wanted = str(options.field or options.parameter or "").lower()
    present = sorted(set(kinds.values()))
    if wanted and present != [""]:
        check_choice(wanted.upper(), map(str.upper, present), "field=" if options.field else "parameter=")
    elif len(present) > 1:
        wanted = next((kind for kind in ("e", "s21") if kind in present and "" not in present), "")
        if not wanted:
            names = [columns.table.names[index] for parts in found.values() for index in parts.values()]
            raise InputError(f"There are several kinds of samples ({names[:8]}); choose by parameter= or columns=.")
    return {key: parts for key, parts in found.items() if len(present) == 1 or kinds[key[0]] == wanted} or {
        ("", None): {}
    }


def _values(columns: Columns, parts: Series) -> tuple[Array, dict[str, str]]:
    """The values of one series as columns, and the name and unit of each."""
    table = columns.table
    if not parts:
        return np.empty((len(table), 0)), {}
    if {"real", "imag"} <= parts.keys():
        real, imag = (table.numbers(parts[role]) for role in ("real", "imag"))
        unit = _signal_unit(columns, parts["real"])
        scale = factor(columns.unit(parts["imag"]) or unit, unit)
        if scale is None:
            raise InputError(f"The column {table.names[parts['imag']]!r} should be in {unit}, as its real part is.")
        _refuse(table, np.isinf(real) | np.isinf(imag), "a sample is infinite; leave a missing sample empty.")
        _refuse(table, np.isnan(real) != np.isnan(imag), "a sample has only one of its real and imaginary parts.")
        return (real + 1j * scale * imag)[:, None], {"signal": unit}
    index = parts.get("magnitude", parts.get("signal"))
    if index is None or parts.keys() & {"real", "imag"}:
        name = table.names[next(iter(parts.values()))]
        raise InputError(f"The column {name!r} lacks its partner: give real and imag, or magnitude. See columns=.")
    values = table.numbers(index, allow_complex="phase" not in parts)
    if values.dtype.kind == "c":
        return values[:, None], {"signal": _signal_unit(columns, index)}
    stated = columns.unit(index) or columns.units.get("magnitude")
    if stated is None:
        raise InputError(f"The column {table.names[index]!r} has no unit; pass it, as in units={{'magnitude': 'dB'}}.")
    if is_level(stated):
        _refuse(table, values == np.inf, "the level is infinite; leave a missing sample empty.")
        if stated not in _LEVELS_OF_PINT:
            values, stated = amplitude(values, stated, "magnitude")
    else:
        amplitude(np.ones(1), stated, f"The column {table.names[index]!r}")
        _refuse(table, (values < 0) | np.isinf(values), f"a magnitude in {stated} cannot be negative or infinite.")
    if "phase" not in parts:
        return values[:, None], {"magnitude": stated}
    phase = columns.converted(table.numbers(parts["phase"]), parts["phase"])
    return np.stack([values, phase], axis=1), {"magnitude": stated, "phase": "degree"}


def _signal_unit(columns: Columns, index: int) -> str:
    """Complex samples are linear whatever their unit, so without one they are plain numbers."""
    if columns.meanings[index].component[:1] == "h" and not columns.unit(index):
        raise InputError("The magnetic field has no unit; pass it, as in units={'signal': 'A/m'}.")
    return columns.unit(index) or "1"


def _refuse(table: Table, bad: Array, cause: str) -> None:
    if bad.any():
        raise table.error(int(bad.argmax()), cause)


def _used_rows(columns: Columns, series: list[Array]) -> Array:
    """All but the rows that have neither a sample nor a position."""
    empty = np.all([np.isnan(values).all(axis=1) & bool(values.size) for values in series], axis=0)
    if empty.all():
        raise InputError("Every sample is empty.")
    if empty.any():
        coordinates = [columns.table.numbers(index) for role, index in columns.roles.items() if role in AXES]
        empty &= np.isnan(coordinates).any(axis=0)
    return ~empty


def _frequencies(columns: Columns, used: Array, options: Options) -> Array:
    return columns.finite("frequency", used) if "frequency" in columns.roles else options.stated_frequencies()


def _labels(columns: Columns, role: str, used: Array) -> Array | None:
    """Whole numbers as they are, and other labels numbered in their sorted order; NaN where there is none."""
    if role not in columns.roles:
        return None
    index = columns.roles[role]
    column = columns.table.columns[index]
    if column.dtype.kind in "fiu" and not (np.abs(column) > 2**53).any() and not (column % 1 > 0).any():
        return column[used].astype(float)
    texts = columns.table.mapped(index, str)[used]
    return np.where(texts == "", np.nan, np.unique(texts, return_inverse=True)[1])


def _rows(columns: Columns, used: Array, places: Places, options: Options) -> Samples:
    """What the series of a row have in common."""
    channel, position, group = (_labels(columns, role, used) for role in ("channel", "position", "group"))
    place = ranks(*places.keys) if channel is None or position is None else ranks(position)
    boresight = read_vectors(columns, used, "n")
    if options.boresight is not None:
        boresight = places.direction(options.boresight, "boresight")
    zeros = np.zeros(len(place))
    return Samples(
        zeros, places.points, zeros, place, zeros, zeros if channel is None else channel, zeros, boresight, group
    )


def _stated_polarizations(
    columns: Columns, used: Array, places: Places, options: Options
) -> tuple[Array, Array | int] | None:
    if (vectors := read_vectors(columns, used, "p")) is not None:
        return vectors, ranks(*-vectors.T)
    return labelled_polarizations(columns, used, places, options) if "polarization" in columns.roles else None


def _picked(samples: Samples, places: Places, options: Options) -> Samples:
    """The samples along the directions of ``polarization=``."""
    if isinstance(options.polarization, Mapping):
        return samples
    own, keep = normalized(samples.polarization).reshape(-1, *places.points.shape), np.False_
    for name in listed_directions(options.polarization):
        keep = keep | (np.abs(np.sum(own * normalized(places.direction(name, "polarization")), axis=-1)) > 1 - 1e-6)
    if not keep.any():
        raise InputError(f"The file states its own polarizations, and none is polarization={options.polarization!r}.")
    return samples[keep.reshape(-1)]


def _split_groups(samples: Samples, options: Options) -> Samples:
    """Groups that end at each frequency, unless the user says that frequencies are coherent."""
    if "frequency" in (options.coherent_dims or ""):
        return samples
    assert samples.group is not None
    return replace(samples, group=np.where(np.isnan(samples.group), np.nan, ranks(samples.frequency, samples.group)))
