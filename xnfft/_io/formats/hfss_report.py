"""The tables of HFSS's reports: the swept variables, then a column for each trace, such as re(rETheta) [mV]."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import name_test
from xnfft._io.tables.names import BATCH_MARK, known_unit, meaning_of, name_and_unit
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.reading import load_table
from xnfft._io.tables.table import Table
from xnfft._io.text import NUMBER, Source, to_float
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import convert, decibels

_AXES = "theta|phi|l3x|l3y|lhcp|rhcp|total|[xyz]"
_QUANTITY = rf"(?:re|near[eh]|dir|gain|realizedgain)(?:{_AXES})"
_TRACE = re.compile(
    rf"(?:(?P<function>\w+)\(\s*)?(?P<kind>re|near[eh]|dir|gain|realizedgain)(?P<axis>{_AXES})(?(function)\s*\))"
    r"\s*(?:\[(?P<unit>[^\]]*)\])?(?:\s*-\s.*)?",
    re.IGNORECASE,
)
# HFSS's function: our part, and its unit if the function sets that. A level is in dB over the SI unit.
_FUNCTIONS = {"re": "real", "im": "imag", "mag": "mag", "abs": "mag", "": "", "db": "level", "db20": "level"}
_PHASES = {f"{prefix}ang_{unit}": unit for prefix in ("", "c") for unit in ("deg", "rad")}
_BASE_UNITS = {"re": "V", "neare": "V/m", "nearh": "A/m"}
# The coordinates of a rectangle or a line, whose place the report does not give. The user names them.
_SURFACE_VARIABLES = ("_u", "_v", "distance", "normalizeddistance")
_RATIOS = {"dir": "directivity", "gain": "gain", "realizedgain": "realized_gain"}


def is_report(source: Source) -> bool:
    functions = r"\b(re|im|mag|abs|db|db10|db20|c?ang_deg|c?ang_rad)"
    return bool(re.search(rf"{functions}\({_QUANTITY}\)|\b(retheta|rephi) ?\[[mkun]?v\] - ", source.opening[:8000]))


def read_report(source: Source, options: Options) -> xr.Dataset:
    known = name_test(options)
    table = _long(load_table(source, options, lambda cell: known(cell) or bool(_TRACE.fullmatch(cell))))
    traces = {index: found for index, name in enumerate(table.names) if (found := _TRACE.fullmatch(name))}
    names, columns = list(table.names), list(table.columns)
    mapped = {str(name).casefold() for name in options.columns} if isinstance(options.columns, Mapping) else set()
    for index, name in enumerate(table.names):
        if name.casefold() in mapped or name.lower().startswith(_SURFACE_VARIABLES):
            continue
        if index in traces:
            names[index], columns[index] = _translated(table, index, traces[index])
        elif index < min(traces, default=0) and meaning_of(name) is None:
            # A design's variable: a further dimension if it is swept, and of no account otherwise.
            label, unit = name_and_unit(name)
            label = re.sub(r"\W", "", label) + (f" [{unit}]" if unit else "")
            names[index] = label + BATCH_MARK if table.codes(index).any() else ""
    kept = [index for index, name in enumerate(names) if name]
    table = replace(table, names=[names[i] for i in kept], columns=[columns[i] for i in kept], acquired=False)
    kinds = {trace["kind"].lower() for trace in traces.values()}
    if not kinds & _BASE_UNITS.keys():
        raise InputError("The report holds gains, which have no phase; export re and im of rETheta and rEPhi.")
    if "re" in kinds and kinds & {"neare", "nearh"}:
        raise InputError("The report holds a far field and a near field; export each as a table of its own.")
    return table_pattern(table, options) if "re" in kinds else table_campaign(table, options)


def _translated(table: Table, index: int, trace: re.Match[str]) -> tuple[str, Array]:
    """A trace with a name that tables have. One that cannot serve gets a name that is reported as unused."""
    function, kind, axis, unit = ((trace[part] or "").lower() for part in ("function", "kind", "axis", "unit"))
    column = table.columns[index]
    if kind in _RATIOS and axis == "total" and function in ("", "db", "db10", "mag", "abs"):
        return f"{_RATIOS[kind]} [dB]", column if "db" in function else decibels(np.sqrt(table.numbers(index)))
    if kind in _RATIOS or axis == "total" or function not in (*_FUNCTIONS, *_PHASES):
        return f"trace {table.names[index]}", column
    component = ("h" if kind == "nearh" else "e") + axis
    if function in _PHASES:
        return f"phase({component}) [{unit or _PHASES[function]}]", column
    # HFSS writes V/m as V_per_meter.
    unit = known_unit(re.sub(r"_per_", "/", unit).replace("meter", "m")) or unit or _BASE_UNITS[kind]
    unit = f"dB{_BASE_UNITS[kind]}" if function.startswith("db") else unit
    return f"{_FUNCTIONS[function]} {component} [{unit}]", column


def _long(table: Table) -> Table:
    """The wide form, in which each trace's name ends with the other variables, as rows."""
    cases: dict[tuple[tuple[str, str], ...], dict[str, int]] = {}
    for index, name in enumerate(table.names):
        trace, _, tail = name.partition(" - ")
        if _TRACE.fullmatch(trace.strip()):
            own = cases.setdefault(tuple(re.findall(r"([\w$]+)\s*=\s*'([^']*)'", tail)), {})
            if own.setdefault(trace.strip(), index) != index:
                raise InputError(f"The report holds {trace.strip()!r} twice, as for two set-ups; export one of them.")
    if not any(cases):
        return table
    first, traces = next(iter(cases.items()))
    if any(own.keys() != traces.keys() or dict(case).keys() != dict(first).keys() for case, own in cases.items()):
        raise InputError("The report's traces do not all have the same variables; export them with the same sweeps.")
    indices = {index for own in cases.values() for index in own.values()}
    shared = [index for index in range(len(table.names)) if index not in indices]
    if left := [table.names[index] for index in shared if " - " in table.names[index]]:
        warn(f"These columns are not used, and are left out: {left[:8]}.")
    shared = [index for index in shared if " - " not in table.names[index]]
    columns = {table.names[index]: np.tile(table.columns[index], len(cases)) for index in shared}
    for key, _ in first:
        name, values = _variable(key, [dict(case)[key] for case in cases])
        columns[name] = np.repeat(values, len(table))
    columns |= {trace: np.concatenate([table.columns[own[trace]] for own in cases.values()]) for trace in traces}
    lines = None if table.lines is None else np.tile(table.lines, len(cases))
    return replace(table, names=list(columns), columns=list(columns.values()), lines=lines, added=0)


def _variable(name: str, texts: list[str]) -> tuple[str, Array]:
    """A column's name and values, from texts such as 80GHz."""
    parts = [found for text in texts if (found := re.fullmatch(rf"({NUMBER})\s*(\w*)", text.replace(",", ".")))]
    if len(parts) < len(texts):
        return name, np.array(texts, dtype=object)
    units = [known_unit(part[2]) or part[2] for part in parts]
    values = [convert(to_float(part[1]), unit, units[0], name) for part, unit in zip(parts, units, strict=True)]
    return f"{name} [{units[0]}]", np.array(values)
