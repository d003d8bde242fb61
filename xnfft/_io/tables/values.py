"""The samples of a table: which columns hold them, and what quantity they are."""

from dataclasses import dataclass

import numpy as np

from xnfft._io.options import Options
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.names import DATA_ROLES
from xnfft._io.tables.table import Table
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.types import Array
from xnfft._util.units import amplitude, factor, is_level

# The columns of one component at one frequency, by role.
Parts = dict[str, int]
# The component and, if the name has one, the frequency.
Key = tuple[str, float | None]
_LEVELS_OF_PINT = ("dB", "dBm", "dBW")
_MAGNETIC, _ELECTRIC = "A/m", "V/m"


@dataclass(frozen=True)
class Series:
    """``values`` has a column for each of the ``variables``, which give their names and units."""

    values: Array
    variables: dict[str, str]

    def linear(self) -> tuple[Array, str]:
        """Complex amplitudes, real if there is no phase, and their unit. A unit that is none of a sample's is kept."""
        unit = next(iter(self.variables.values()))
        try:
            values, unit = amplitude(self.values[:, 0], unit, "")
        except InputError:
            values = self.values[:, 0]
        return values * np.exp(1j * np.radians(self.values[:, 1])) if "phase" in self.variables else values, unit


def find_series(columns: Columns, options: Options) -> dict[Key, Parts]:
    """For the field or S-parameter that is wanted."""
    found: dict[Key, Parts] = {}
    for index, meaning in columns.meanings.items():
        if meaning.role in DATA_ROLES:
            found.setdefault((meaning.component, meaning.frequency), {})[meaning.role] = index
    # A bare "phase" beside "S21 [dB]" belongs to it.
    for frequency in {frequency for _, frequency in found}:
        others = [parts for (component, tone), parts in found.items() if component and tone == frequency]
        bare = found.get(("", frequency), {})
        if len(others) == 1 and not others[0].keys() & bare.keys():
            others[0] |= found.pop(("", frequency), {})
    kinds = {component: component[0] if component[:1] in ("e", "h") else component for component, _ in found}
    present = set(kinds.values())
    if options.parameter and present != {""}:
        wanted = str(options.parameter).lower()
        check_choice(wanted.upper(), sorted(map(str.upper, present)), "parameter=")
    elif options.field and present & {"e", "h"}:
        wanted = options.field.lower()
        check_choice(wanted.upper(), sorted(map(str.upper, present)), "field=")
    elif len(present) < 2:
        return found or {("", None): {}}
    elif present == {"e", "h"} or ("s21" in present and all(kind[:1] == "s" for kind in present)):
        return {key: parts for key, parts in found.items() if kinds[key[0]] in ("e", "s21")}
    else:
        raise _several_kinds(columns.table, [index for parts in found.values() for index in parts.values()])
    # What the user has passed over needs no report.
    columns.used.update(index for key, parts in found.items() if kinds[key[0]] != wanted for index in parts.values())
    return {key: parts for key, parts in found.items() if kinds[key[0]] == wanted}


def _several_kinds(table: Table, indices: list[int]) -> InputError:
    names = [table.names[index] for index in indices]
    return InputError(
        f"There are several kinds of samples ({names[:8]}); choose by parameter= or field=, "
        f"or drop the others, as in columns={{{names[0]!r}: None}}."
    )


def read_series(columns: Columns, parts: Parts) -> Series:
    table = columns.table
    if not parts:
        return Series(np.empty((len(table), 0)), {})
    if {"real", "imag"} <= parts.keys():
        return _from_parts(columns, parts["real"], parts["imag"])
    if {"magnitude", "signal"} <= parts.keys():
        raise _several_kinds(table, [parts["magnitude"], parts["signal"]])
    index = parts.get("magnitude", parts.get("signal"))
    if index is None or parts.keys() & {"real", "imag"}:
        name = table.names[next(iter(parts.values()))]
        raise InputError(f"The column {name!r} lacks its partner: give real and imag, or magnitude. See columns=.")
    columns.used.update(parts.values())
    values = table.numbers(index, allow_complex="phase" not in parts)
    if values.dtype.kind == "c":
        return Series(values[:, None], {"signal": _signal_unit(columns, index)})
    values, unit = _magnitudes(columns, index, values)
    if "phase" not in parts:
        return Series(values[:, None], {"magnitude": unit})
    phase = columns.converted(table.numbers(parts["phase"]), parts["phase"])
    return Series(np.stack([values, phase], axis=1), {"magnitude": unit, "phase": "degree"})


def _from_parts(columns: Columns, first: int, second: int) -> Series:
    table, unit = columns.table, _signal_unit(columns, first)
    columns.used.update((first, second))
    real, imag = table.numbers(first), table.numbers(second)
    scale = factor(columns.unit(second) or unit, unit)
    if scale is None:
        raise InputError(f"The column {table.names[second]!r} should be in {unit}, as its real part is.")
    _refuse(table, np.isinf(real) | np.isinf(imag), "a sample is infinite; leave a missing sample empty.")
    _refuse(table, np.isnan(real) != np.isnan(imag), "a sample has only one of its real and imaginary parts.")
    return Series((real + 1j * scale * imag)[:, None], {"signal": unit})


def _magnitudes(columns: Columns, index: int, values: Array) -> tuple[Array, str]:
    table, name = columns.table, f"The column {columns.table.names[index]!r}"
    unit = columns.unit(index) or columns.given("magnitude")
    if unit is None:
        raise InputError(f"{name} has no unit; pass it, as in units={{'magnitude': 'dB'}}.")
    one, linear = amplitude(np.zeros(1) if is_level(unit) else np.ones(1), unit, name)
    if is_level(unit):
        _refuse(table, values == np.inf, "the level is infinite; leave a missing sample empty.")
        if (one, linear) == (1, "1"):
            return values, "dB"
        return (values, unit) if unit in _LEVELS_OF_PINT else amplitude(values, unit, name)
    _refuse(table, (values < 0) | np.isinf(values), f"a magnitude in {unit} cannot be negative or infinite.")
    if columns.meanings[index].squared and linear == "1":
        return np.sqrt(values * one), "1"
    if factor(unit, linear) is None and factor(unit, "W") is None:
        return amplitude(values, unit, name)
    if columns.meanings[index].squared and factor(unit, "W") is None:
        warn(
            f"{name} is named as a power, but its unit {unit} is that of an amplitude, which it was taken for. If it "
            f"is a square-law detector's output, pass columns={{{table.names[index]!r}: 'power [1]'}}."
        )
    return values, unit


def _signal_unit(columns: Columns, index: int) -> str:
    """Complex samples are linear whatever their unit, so without one they are plain numbers."""
    unit = columns.unit(index)
    if columns.meanings[index].field == "h" and not unit:
        raise InputError("The magnetic field has no unit; pass it, as in units={'signal': 'A/m'}.")
    if unit and (is_level(unit) or any(factor(unit, power) for power in ("W", "W/m**2"))):
        raise InputError(
            f"The column {columns.table.names[index]!r} is in {unit}, but real and imaginary parts are amplitudes. "
            "If the two are a level and a phase, rename them with columns=."
        )
    return unit or "1"


def _refuse(table: Table, bad: Array, cause: str) -> None:
    if bad.any():
        raise table.error(int(bad.argmax()), cause)


def as_field(series: Series, field: str) -> Series:
    """The samples in a unit that tells their field, e or h: only those in A/m count as magnetic."""
    if not series.variables:
        return series
    name, stated = next(iter(series.variables.items()))
    values, unit = amplitude(series.values[:, 0], stated, name)
    if unit == {"e": _MAGNETIC, "h": _ELECTRIC}.get(field):
        raise InputError(
            f"The samples are in {stated}, but their names or field= say that they are of {field.upper()}. "
            "Correct the one or the other, with columns= or units=."
        )
    if (field != "h" and unit != _MAGNETIC) or factor(stated, _MAGNETIC):
        return series
    # A loop probe's output is proportional to H, with a factor that is as unknown as that of any other probe.
    return Series(np.column_stack([values, series.values[:, 1:]]), series.variables | {name: _MAGNETIC})
