"""CST's far fields as text: two angles, the total, the magnitudes and phases of two components, the axial ratio."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.poles import Convention
from xnfft._io.tables.names import known_unit
from xnfft._io.tables.pattern import table_pattern
from xnfft._io.tables.reading import load_table
from xnfft._io.text import Source
from xnfft._util.errors import InputError
from xnfft._util.units import decibels, is_level

# By their first four letters, since CST cuts its names short.
_ANGLES = {
    "thet": "theta",
    "phi": "phi",
    "elev": "elevation",
    "azim": "azimuth",
    "alph": "azimuth",
    "epsi": "elevation",
}
_COMPONENTS = _ANGLES | {"hori": "l3x", "vert": "l3y", "left": "lhcp", "righ": "rhcp"}
_RATIOS = {"dir": "directivity", "gai": "gain", "grl": "realized_gain", "rea": "realized_gain"}
_FIELDS = ("v", "e", "h", "p")
_NAME = re.compile(r"([a-z. ]+?)\s*(?:\(\s*([^)]*?)\s*\))?\s*\[\s*([^\]]*?)\s*\]")


def is_listing(source: Source) -> bool:
    text = source.opening[:4000]
    total = r"abs\(\s*(dir|gain|grlz|realized|rcs|[vehp]\s*\))"
    return bool(re.search(r"\b(theta|elev|alpha)\.?\s*\[deg\.\s*\]", text) and re.search(total, text))


def read_listing(source: Source, options: Options) -> xr.Dataset:
    table = load_table(source, options, lambda cell: bool(_NAME.fullmatch(cell.lower())))
    parts = {
        index: found.groups("") for index, name in enumerate(table.names) if (found := _NAME.fullmatch(name.lower()))
    }
    phases = {component for function, component, _ in parts.values() if function == "phase"}
    total = next((i for i, (function, own, _) in parts.items() if function == "abs" and own not in phases), None)
    if total is None or len(phases) != 2:
        raise InputError(f"CST's far field has a total and two components with phases, but here are {table.names}.")
    _, quantity, total_unit = parts[total]
    ratio = _RATIOS.get(quantity[:3])
    if ratio is None and quantity not in _FIELDS:
        raise InputError(
            f"The file holds {quantity.upper()}, not an antenna's field; export the E-field or directivity."
        )
    names, columns = dict(enumerate(table.names)), list(table.columns)
    for index, (function, component, unit) in parts.items():
        if function[:4] in _ANGLES:
            names[index] = f"{_ANGLES[function[:4]]} [{unit}]"
        elif component in phases:
            names[index] = _component_name(function, component, unit, "p" if ratio else quantity)
        elif index == total and ratio:
            names[index] = f"{ratio} [dB]"
            columns[index] = columns[index] if is_level(total_unit) else decibels(np.sqrt(table.numbers(index)))
        elif index == total or function.startswith("ax"):
            del names[index]  # these follow from the components
    table = replace(table, names=list(names.values()), columns=[columns[index] for index in names])
    if angles := {function[:4] for function, _, _ in parts.values()} & {"alph", "elev"}:
        options = replace(options, positioner="el-over-az" if "alph" in angles else "az-over-el")
    return table_pattern(table, options, Convention(folded=None))


def _component_name(function: str, component: str, unit: str, quantity: str) -> str:
    if component[:4] not in _COMPONENTS:
        raise InputError(
            f"The file does not say which way its component {component!r} points. Export it with linear "
            "directional or circular polarization."
        )
    # With no unit, a directivity or a gain is a ratio of powers.
    part = "phase" if function == "phase" else "power" if quantity == "p" else "mag"
    return f"{part}({'h' if quantity == 'h' else 'e'}{_COMPONENTS[component[:4]]}) [{known_unit(unit) or unit or 1}]"
