"""A table's columns by meaning, after the user's own names and units have been applied."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from xnfft._errors import InputError, check_choice, raise_faults, warn
from xnfft._io.options import Options
from xnfft._io.tables.names import DATA_ROLES, Meaning, known_unit, meaning_of
from xnfft._io.tables.table import Table
from xnfft._io.text import NUMBER
from xnfft._types import Array
from xnfft._units import convert

# Role: the key of units= that covers its kind, the unit that it is converted to, and an example.
_KINDS = {
    **dict.fromkeys(("x", "y", "z", "r", "rho"), ("length", "m", "mm")),
    **dict.fromkeys(("theta", "phi", "polarization"), ("angle", "degree", "deg")),
    "phase": ("phase", "degree", "deg"),
    "frequency": ("frequency", "Hz", "GHz"),
    "magnitude": ("magnitude", "", "dB"),
    **dict.fromkeys(("real", "imag", "signal"), ("signal", "", "V/m")),
}
# In any unit but Hz this would be a terahertz or more.
_SURELY_HERTZ = 1e9


def name_test(options: Options) -> Callable[[str], bool]:
    """Whether a cell is the name of a column, by our spellings or by the user's."""
    pairs = options.columns.items() if isinstance(options.columns, Mapping) else ()
    own = {str(name).casefold() for pair in pairs for name in pair}
    return lambda cell: cell.casefold() in own or ((found := meaning_of(cell)) is not None and found.role != "ignore")


class Columns:
    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.units = {str(key).lower(): known_unit(str(unit)) or unit for key, unit in (options.units or {}).items()}
        for key in self.units:
            check_choice(key, dict.fromkeys([*(kind[0] for kind in _KINDS.values()), *_KINDS]), "key of units=")
        meanings = dict(enumerate(map(meaning_of, table.names)))
        meanings |= self._frequency_pairs()
        for index, (name, following) in enumerate(pairwise(table.names)):
            # I is an index, unless Q follows it.
            if re.match(r"(?i)i\b", name) and re.match(r"(?i)q\b", following):
                meanings[index] = meaning_of("real" + name[1:])
        for index, name in _renamed(table.names, options.columns).items():
            meanings[index] = _chosen(name, meanings[index], table.names[index])
        self.unknown = [index for index, meaning in meanings.items() if meaning is None]
        self.meanings = {i: m for i, m in meanings.items() if m and m.role != "ignore" and not self._is_label(i, m)}
        seen: dict[Meaning, int] = {}
        for index, meaning in self.meanings.items():
            if (first := seen.setdefault(replace(meaning, unit=None), index)) != index:
                raise InputError(
                    f"Columns {first + 1} and {index + 1} ({table.names[first]!r}, {table.names[index]!r}) both hold "
                    f"{meaning.role}. Rename or drop one, as in columns={{{index + 1}: None}}."
                )
        self.roles = {meaning.role: index for index, meaning in self.meanings.items()}

    def _is_label(self, index: int, meaning: Meaning) -> bool:
        """A column called Frequency that only names the rows of a table with its frequencies in the header."""
        wide = any(re.fullmatch(NUMBER, name.replace(",", ".")) for name in self.table.names)
        return wide and meaning.role == "frequency" and self.table.columns[index].dtype.kind == "O"

    def _frequency_pairs(self) -> dict[int, Meaning]:
        """Columns that are headed by a frequency alone, twice over; the preamble must say what the two hold."""
        names = [name.replace(",", ".") for name in self.table.names]
        indices = [index for index, name in enumerate(names) if re.fullmatch(f"{NUMBER}( ?[a-zA-Z]?[hH][zZ])?", name)]
        first, second = indices[::2], indices[1::2]
        if not indices or [names[i] for i in first] != [names[i] for i in second]:
            return {}
        text = " ".join(self.table.preamble).lower()
        parts = [("real", "imag")] if re.search(r"\breal\b.*\bimag", text) else []
        parts += [("magnitude", "phase")] if re.search(r"\b(mag|amp|level).*\bphase\b", text) else []
        if {"magnitude", "signal"} & self.units.keys():
            parts = [("magnitude", "phase") if "magnitude" in self.units else ("real", "imag")]
        if len(parts) != 1:
            raise InputError(
                "Each frequency has two columns, but the file does not say what they hold. Pass "
                "units={'signal': '1'} for real and imaginary parts, or units={'magnitude': 'dB', 'phase': 'deg'}."
            )
        if named := [m.frequency for i in first if (m := meaning_of(names[i])) and m.frequency]:
            hertz = np.array(named)
        else:
            hertz = self._hertz(np.array([float(names[i].lower().replace("d", "e")) for i in first]), None)
        pairs = zip(parts[0], (first, second), strict=True)
        return {i: Meaning(role, frequency=f) for role, side in pairs for i, f in zip(side, hertz, strict=False)}

    def _hertz(self, values: Array, unit: str | None) -> Array:
        unit = unit or self.units.get("frequency") or ("Hz" if values.max() >= _SURELY_HERTZ else None)
        if unit is None:
            raise InputError("The frequencies have no unit; pass it, as in units={'frequency': 'GHz'}.")
        # Rounding makes 2.45 GHz and 2450 MHz the same number.
        return np.round(convert(values, unit, "Hz", "frequency"), 3)

    def unit(self, index: int) -> str | None:
        """From the name, from units=, or from a line above the header that repeats the name with a unit."""
        meaning = self.meanings[index]
        given = self.units.get(meaning.role) or self.units.get(_KINDS[meaning.role][0])
        if meaning.role == "phase":
            given = given or self.units.get("angle")
        if meaning.unit and self.units.get(meaning.role, meaning.unit) != meaning.unit:
            raise InputError(
                f"The column {self.table.names[index]!r} is in {meaning.unit}, but units= says {given}. "
                "Leave that out, or rename the column with columns=."
            )
        if meaning.unit or given:
            return meaning.unit or given
        cells = (meaning_of(cell) for line in self.table.preamble for cell in re.split(r"[\t;,]", line))
        stated = {cell.unit for cell in cells if cell and cell.role == meaning.role and cell.unit}
        return stated.pop() if len(stated) == 1 else None

    def check(self, options: Options) -> None:
        """Ask at once for all that is missing, and say which columns of numbers go unused."""
        listed = ", ".join(map(repr, self.table.names[:16]))
        if not self.roles.keys() & {"x", "y", "phi"} or (self.unknown and not self.roles.keys() & {*DATA_ROLES, "px"}):
            raise InputError(
                f"Positions and samples were not found among the columns ({listed}). Name them with columns=, as in "
                "columns=['x [mm]', 'y [mm]', 'magnitude [dB]'] or columns={'Pegel': 'magnitude [dB]'}."
            )
        needed = ("x", "y", "z", "r", "rho", "theta", "phi", "magnitude", "phase")
        bare = {m.role: i for i, m in self.meanings.items() if m.role in needed and self.unit(i) is None}
        names, example = [self.table.names[i] for i in bare.values()], {_KINDS[r][0]: _KINDS[r][2] for r in bare}
        faults = [f"the unit of {', '.join(map(repr, names))}; pass it, as in units={example}."] if bare else []
        roles, meanings = self.roles.keys(), self.meanings.values()
        if options.frequency is None and "frequency" not in roles and not any(m.frequency for m in meanings):
            faults.append("the frequency; pass it, as in frequency='10 GHz'.")
        dimensions = len(roles & {"x", "y", "z"}) if "x" in roles else len(roles & {"r", "rho", "theta", "phi", "z"})
        if options.distance is None and dimensions == 2:
            faults.append("the distance of the scan plane, or the scan's radius; pass it, as in distance='130 mm'.")
        directed = roles & {"px", "py", "pz", "polarization"} or any(m.component[:1] in ("e", "h") for m in meanings)
        if options.polarization is None and not directed:
            faults.append("what the probe received; pass polarization='x' (or y, z, theta, phi, rho, r, or a vector).")
        raise_faults(faults, "The file does not state")
        self._warn_of_unused()

    def _warn_of_unused(self) -> None:
        names, roles = self.table.names, self.roles.keys()
        # Beside x and y, a lone phi is more likely a phase than a coordinate.
        stray = [self.roles["phi"]] if {"x", "phi"} <= roles and not roles & {"theta", "r", "rho"} else []
        if unused := [names[index] for index in self.unknown + stray if pd.notna(self.table.columns[index]).any()]:
            warn(f"These columns were not recognised and are left out: {unused}. Name or drop them with columns=.")
        for role in sorted(roles & {"group", "phase"}):
            if pd.isna(self.table.columns[self.roles[role]]).all():
                warn(f"The column {names[self.roles[role]]!r} is empty, so only the magnitudes count.")

    def finite(self, role: str, used: Array) -> Array:
        """The used rows of a column that must have a value in each, in m, Hz or degrees."""
        index = self.roles[role]
        values = self.table.numbers(index)
        if (bad := ~np.isfinite(values) & used).any():
            raise self.table.error(int(bad.argmax()), f"the column {self.table.names[index]!r} has no finite value.")
        if role == "frequency":
            return self._hertz(values[used], self.unit(index))
        if role not in _KINDS:
            return values[used]
        return self.converted(values[used], index)

    def converted(self, values: Array, index: int) -> Array:
        name, (key, target, example) = self.table.names[index], _KINDS[self.meanings[index].role]
        if (unit := self.unit(index)) is None:
            raise InputError(f"The column {name!r} has no unit; pass it, as in units={{{key!r}: {example!r}}}.")
        try:
            return convert(values, unit, target, f"The column {name!r}")
        except InputError as error:
            hint = "" if unit.isascii() else " If the unit looks garbled, pass the file's encoding=."
            raise InputError(f"{error}{hint}") from None


def _renamed(names: list[str], columns: Any) -> dict[int, Any]:
    """The user's names by column index. A mapping may run either way, and may number the columns from 1."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        listed = columns.split(",") if isinstance(columns, str) else list(columns)
        if len(listed) != len(names):
            raise InputError(f"columns= has {len(listed)} names for {len(names)} columns; use '' to skip a column.")
        return dict(enumerate(listed))
    places = {str(index + 1): index for index in range(len(names))}
    places |= {name.casefold(): index for index, name in enumerate(names)}
    if not all(str(key).casefold() in places for key in columns):
        if not all(str(value).casefold() in places for value in columns.values()):
            check_choice(next(str(key) for key in columns if str(key).casefold() not in places), names, "column")
        columns = {value: key for key, value in columns.items()}
    return {places[str(key).casefold()]: value for key, value in columns.items()}


def _chosen(name: str | None, own: Meaning | None, header: str) -> Meaning:
    meaning = meaning_of(str(name or ""))
    if meaning is None:
        raise InputError(
            f"columns= has the name {name!r}, which is none of ours. Use frequency, x, y, z, r, rho, theta, phi, px, "
            "py, pz, polarization, magnitude, phase, real, imag, signal or group, with a unit as in 'x [mm]'."
        )
    bracket = re.search(r"[\[(]([^\])]*)[\])]\s*$", header)
    return replace(meaning, unit=meaning.unit or (own and own.unit) or (known_unit(bracket[1]) if bracket else None))
