"""A table's columns by meaning, after the user's own names and units have been applied."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from xnfft._io.options import Options
from xnfft._io.positioners import POSITIONER_QUESTION
from xnfft._io.tables.names import (
    CONFLICT,
    DATA_ROLES,
    LENGTH_UNITS,
    SIDE_ROLES,
    Meaning,
    known_unit,
    meaning_of,
    name_and_unit,
)
from xnfft._io.tables.samples import ranks
from xnfft._io.tables.table import Table
from xnfft._io.text import NUMBER
from xnfft._util.errors import InputError, check_choice, raise_faults, warn
from xnfft._util.types import Array
from xnfft._util.units import convert

# Role: the key of units= that covers its kind, the unit that it is converted to, and an example.
KINDS = {
    **dict.fromkeys(("x", "y", "z", "r", "rho"), ("length", "m", "mm")),
    **dict.fromkeys(("theta", "phi", "azimuth", "elevation", "polarization"), ("angle", "degree", "deg")),
    "phase": ("phase", "degree", "deg"),
    "frequency": ("frequency", "Hz", "GHz"),
    "magnitude": ("magnitude", "", "dB"),
    **dict.fromkeys(("real", "imag", "signal"), ("signal", "", "V/m")),
}
_ANGLES = ("theta", "phi", "azimuth", "elevation")
COORDINATES = ("x", "y", "z", "r", "rho", *_ANGLES)
# With no unit, part or partner, these more likely mean something else: a GPS error, a permittivity, a frequency.
_DOUBTFUL = ("eph", "eth", "er", "hr", "hz", "eel", "hel")
# In any unit but Hz this would be a terahertz or more.
_SURELY_HERTZ = 1e9


def name_test(options: Options) -> Callable[[str], bool]:
    """Whether a cell is the name of a column, by our spellings or by the user's."""
    pairs = options.columns.items() if isinstance(options.columns, Mapping) else ()
    own = {str(name).casefold() for pair in pairs for name in pair}

    def is_name(cell: str) -> bool:
        return cell.casefold() in own or ((found := meaning_of(cell)) is not None and found.role not in SIDE_ROLES)

    return is_name


def given_units(options: Options) -> dict[str, str]:
    units = {str(key).lower(): known_unit(str(unit)) or unit for key, unit in (options.units or {}).items()}
    for key in units:
        check_choice(key, dict.fromkeys([*(kind[0] for kind in KINDS.values()), *KINDS, "time"]), "key of units=")
    return units


def renamed_only(options: Options, names: list[str]) -> Options:
    """The options with as much of ``columns=`` as applies to a table that is to gain further columns."""
    columns = options.columns
    if isinstance(columns, Mapping):
        own = {name.casefold() for name in names} | {str(index + 1) for index in range(len(names))}
        by_key = any(str(key).casefold() in own for key in columns)
        return replace(options, columns={k: v for k, v in columns.items() if str(k if by_key else v).casefold() in own})
    count = len(columns.split(",") if isinstance(columns, str) else () if columns is None else list(columns))
    return options if count == len(names) else replace(options, columns=None)


class Columns:
    """By index: the ``meanings`` of places and samples, those of the ``side`` columns, and the ``unknown`` ones.

    Whatever reads a column adds it to ``used``, so that the rest can be reported.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.units = table, given_units(options)
        self._units_taken: set[str] = set()
        self._overruled: dict[str, str] = {}
        meanings = dict(enumerate(map(meaning_of, table.names)))
        meanings |= self._frequency_pairs()
        for index, (name, following) in enumerate(pairwise(table.names)):
            # I is an index, unless Q follows it.
            if re.match(r"(?i)i\b", name) and re.match(r"(?i)q\b", following):
                meanings[index] = meaning_of("real" + name[1:])
        meanings |= {index: None for index in meanings if self._is_doubtful(index, meanings)}
        self.chosen = renamed(table.names[: len(table.names) - table.added], options.columns)
        for index, name in self.chosen.items():
            meanings[index] = _chosen(name, meanings[index], table.names[index])
        known = {i: m for i, m in meanings.items() if m and not self._is_label(i, m)}
        self.unknown = [index for index, meaning in meanings.items() if meaning is None]
        self.side = {index: meaning for index, meaning in known.items() if meaning.role in SIDE_ROLES}
        self.meanings = {index: meaning for index, meaning in known.items() if index not in self.side}
        self.used = {index for index, meaning in self.side.items() if meaning.role == "ignore"}
        seen: dict[Meaning, int] = {}
        for index, meaning in self.meanings.items():
            if (first := seen.setdefault(replace(meaning, unit=None, squared=False), index)) != index:
                raise InputError(
                    f"Columns {first + 1} and {index + 1} ({table.names[first]!r}, {table.names[index]!r}) both hold "
                    f"{meaning.role}. Rename or drop one, as in columns={{{index + 1}: None}}."
                )
        self.roles = {meaning.role: index for index, meaning in self.meanings.items()}

    def _is_doubtful(self, index: int, meanings: dict[int, Meaning | None]) -> bool:
        own = meanings[index]
        if own is None or self.table.names[index].strip().lower() not in _DOUBTFUL:
            return False
        has_partner = any(other and other.field == own.field for place, other in meanings.items() if place != index)
        return not has_partner and self.table.columns[index].dtype.kind != "c"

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
        unit = unit or self.given("frequency") or ("Hz" if values.max() >= _SURELY_HERTZ else None)
        if unit is None:
            raise InputError("The frequencies have no unit; pass it, as in units={'frequency': 'GHz'}.")
        # Rounding makes 2.45 GHz and 2450 MHz the same number.
        return np.round(convert(values, unit, "Hz", "frequency"), 3)

    def given(self, *keys: str) -> str | None:
        """The unit that units= has for the first of these keys, for a column that states none."""
        key = next((key for key in keys if key in self.units), "")
        self._units_taken.add(key)
        return self.units.get(key)

    def unit(self, index: int) -> str | None:
        """From the name, from units=, or from a line above the header."""
        meaning, name = self.meanings[index], self.table.names[index]
        keys = [meaning.role, KINDS[meaning.role][0], *["angle"] * (meaning.role == "phase")]
        stated = self._stated_above(meaning.role)
        if meaning.unit is None:
            return self.given(*keys) or (stated.pop() if len(stated) == 1 else None)
        if CONFLICT in meaning.unit:
            raise InputError(f"The column {name!r} is in {meaning.unit}. Rename it with its unit, by columns=.")
        if self.units.get(meaning.role, meaning.unit) != meaning.unit:
            raise InputError(
                f"The column {name!r} is in {meaning.unit}, but units= says {self.units[meaning.role]}. "
                "Leave that out, or rename the column with columns=."
            )
        if self.units.get(keys[1], meaning.unit) != meaning.unit:
            self._overruled[keys[1]] = f"units= says {self.units[keys[1]]}, but the column {name!r}"
        elif stated and meaning.unit not in stated and index not in self.chosen:
            self._overruled["above"] = f"A line above the header says {stated.pop()}, but the column {name!r}"
        return meaning.unit

    def _stated_above(self, role: str) -> set[str]:
        """The units in lines that repeat the column's name with one, or that read "Units: mm"."""
        cells = (meaning_of(cell) for line in self.table.preamble for cell in re.split(r"[\t;,]", line))
        stated = {cell.unit for cell in cells if cell and cell.role == role and cell.unit and known_unit(cell.unit)}
        if KINDS[role][0] == "length":
            words = re.findall(r"(?i)\bunits?\b[\s:=,;]+(\w+)", "\n".join(self.table.preamble))
            stated |= {str(known_unit(word)) for word in words if known_unit(word) in LENGTH_UNITS}
        return stated

    def coordinates(self) -> tuple[str, ...]:
        """The roles of the three coordinates. One of them may have no column, and is then the distance."""
        roles = self.roles.keys()
        radial = "rho" if "rho" in roles else "r"
        if len(roles & {"x", "y", "z"}) > 1:
            return ("x", "y", "z")
        if roles >= {"theta", "phi"} or roles >= {"azimuth", "elevation"}:
            return (radial, "theta", "phi") if roles >= {"theta", "phi"} else (radial, "azimuth", "elevation")
        if "phi" in roles and roles & {"z", radial} and not roles & {"x", "y"}:
            return (radial, "phi", "z")
        return ()

    def check(self, options: Options) -> None:
        """Ask at once for all that a campaign needs and the table lacks."""
        coordinates, roles, meanings = self.coordinates(), self.roles.keys(), self.meanings.values()
        if not coordinates or (self.unknown and not roles & {*DATA_ROLES, "px"}):
            raise self._not_found(bool(coordinates))
        self._refuse_constant_samples()
        needed = (*coordinates, "magnitude", "phase")
        bare = {m.role: i for i, m in self.meanings.items() if m.role in needed and self.unit(i) is None}
        names, example = [self.table.names[i] for i in bare.values()], {KINDS[r][0]: KINDS[r][2] for r in bare}
        faults = [f"the unit of {', '.join(map(repr, names))}; pass it, as in units={example}."] if bare else []
        if options.frequency is None and "frequency" not in roles and not any(m.frequency for m in meanings):
            faults.append("the frequency; pass it, as in frequency='10 GHz'.")
        if options.distance is None and not roles >= set(coordinates):
            far = " If this is a far field, pass kind='pattern'." if coordinates[2] in _ANGLES else ""
            faults.append(
                f"the distance of the scan plane, or the scan's radius; pass it, as in distance='130 mm'.{far}"
            )
        directed = roles & {"px", "py", "pz", "polarization"} or any(meaning.field for meaning in meanings)
        if options.polarization is None and not directed:
            faults.append("what the probe received; pass polarization='x' (or y, z, theta, phi, rho, r, or a vector).")
        if "azimuth" in coordinates and options.positioner is None:
            faults.append(f"the kind of positioner. {POSITIONER_QUESTION}")
        raise_faults(faults, "The file does not state")

    def _not_found(self, placed: bool) -> InputError:
        listed = ", ".join(map(repr, self.table.names[:16]))
        message = (
            f"{'Samples' if placed else 'Positions and samples'} were not found among the columns ({listed}). "
            "Name them with columns=, as in columns=['x [mm]', 'y [mm]', 'magnitude [dB]'] or "
            "columns={'Pegel': 'magnitude [dB]'}."
        )
        if {"lat", "latitude"} & {name_and_unit(name)[0].lower() for name in self.table.names}:
            message += " A flight log goes to xnfft.flight_campaign, with the receiver's readings."
        elif not placed:
            message += (
                " Axes that the file lacks go into grid=, slowest first, as in grid={'y': '-15mm:15mm:5mm', "
                "'x': '-20mm:20mm:5mm'}. If each file is one position, pass them all with positions=."
            )
        return InputError(message)

    def _refuse_constant_samples(self) -> None:
        """A column such as Power, with one value throughout, is a setting. The samples then have another name."""
        samples = [index for index, meaning in self.meanings.items() if meaning.role in DATA_ROLES]
        varying = [
            self.table.names[i] for i in self.unknown if self.table.holds_numbers(i) and self.table.codes(i).any()
        ]
        if samples and varying and not any(i in self.chosen or self.table.codes(i).any() for i in samples):
            name = self.table.names[samples[0]]
            raise InputError(
                f"The column {name!r} has one value throughout, so it hardly holds the samples. If {varying[0]!r} "
                f"does, pass columns={{{name!r}: None, {varying[0]!r}: 'magnitude [dB]'}}; otherwise drop that one."
            )

    def report_unused(self, keys: list[Array], rows: Array) -> None:
        """Say which columns of numbers were not read. ``keys`` tell the samples in the given rows apart."""
        table = self.table
        unused = [i for i in range(len(table.names)) if i not in self.used and not self._counts_rows(i)]
        count = ranks(*keys).max() + 1 if unused else 0
        # Without such a column, different samples would pass for repeats of one.
        telling = [i for i in unused if count < rows.sum() and _separates(table.codes(i)[rows], keys, count)]
        for index in telling:
            if index in self.meanings and self.meanings[index].role in COORDINATES:
                name = table.names[index]
                raise InputError(
                    f"Rows at one position differ in the column {name!r}. If it is the probe's rotation, pass "
                    f"columns={{{name!r}: 'pol'}}; if it is a coordinate, drop the others with columns=."
                )
        if names := [table.names[index] for index in unused if index in telling or table.holds_numbers(index)]:
            merged = f" Rows that differ only in {table.names[telling[0]]!r} count as repeats." if telling else ""
            warn(
                f"These columns are not used, and are left out: {names}.{merged} With columns=, give each a meaning, "
                "'keep' to make it a variable, 'batch' to make it a dimension, or None to drop it."
            )
        for key in sorted(self._overruled.keys() - self._units_taken):
            warn(f"{self._overruled[key]} states its own unit, which was taken. To change it, use columns=.")
        for role in sorted(self.roles.keys() & {"group", "phase"}):
            if table.is_empty(self.roles[role]):
                warn(f"The column {table.names[self.roles[role]]!r} is empty, so only the magnitudes count.")

    def _counts_rows(self, index: int) -> bool:
        """Whether a column that is named as an index is one, and so holds nothing but the order."""
        column = self.table.columns[index]
        if index not in self.side or self.side[index].role != "index":
            return False
        if column.dtype.kind not in "fiu":
            return column.dtype.kind == "O"
        return not (np.nan_to_num(column) % 1).any() and np.unique(column).size == column.size

    def take(self, role: str) -> int:
        self.used.add(self.roles[role])
        return self.roles[role]

    def frequencies(self, used: Array, options: Options) -> Array:
        """For each used row, in Hz."""
        if "frequency" in self.roles:
            return self.finite("frequency", used)
        return np.broadcast_to(options.stated_frequencies(), used.sum())

    def finite(self, role: str, used: Array) -> Array:
        """The used rows of a column that must have a value in each, in m, Hz or degrees."""
        index = self.take(role)
        values = self.table.numbers(index)
        if (bad := ~np.isfinite(values) & used).any():
            raise self.table.error(int(bad.argmax()), f"the column {self.table.names[index]!r} has no finite value.")
        if role == "frequency":
            return self._hertz(values[used], self.unit(index))
        if role not in KINDS:
            return values[used]
        return self.converted(values[used], index)

    def converted(self, values: Array, index: int) -> Array:
        name, (key, target, example) = self.table.names[index], KINDS[self.meanings[index].role]
        if (unit := self.unit(index)) is None:
            raise InputError(f"The column {name!r} has no unit; pass it, as in units={{{key!r}: {example!r}}}.")
        try:
            return convert(values, unit, target, f"The column {name!r}")
        except InputError as error:
            hint = "" if unit.isascii() else " If the unit looks garbled, pass the file's encoding=."
            raise InputError(f"{error}{hint}") from None


def _separates(codes: Array, keys: list[Array], count: int) -> bool:
    """Whether a setting with a few values tells most samples' repeats apart. A reading that wanders has many."""
    return bool(codes.max() < max(count, 2) and ranks(*keys, codes).max() + 1 >= 1.5 * count)


def renamed(names: list[str], columns: Any) -> dict[int, Any]:
    """The user's names by column index. A mapping may run either way, and may number the columns from 1."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        listed = columns.split(",") if isinstance(columns, str) else list(columns)
        while len(listed) > len(names) and not listed[-1]:
            listed.pop()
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
    if not name:
        return Meaning("ignore")
    if name in ("keep", "batch"):
        label, unit = name_and_unit(header)
        return Meaning(name, unit and (known_unit(unit) or unit), re.sub(r"\W+", "_", label).strip("_"))
    meaning = meaning_of(str(name))
    if meaning is None:
        raise InputError(
            f"columns= has the name {name!r}, which is none of ours. Use frequency, x, y, z, r, rho, theta, phi, "
            "azimuth, elevation, px, py, pz, polarization, magnitude, power, phase, real, imag, signal, group, channel "
            "or time, with a unit as in 'x [mm]'; or 'keep', 'batch' or None."
        )
    bracket = re.search(r"[\[(]([^\])]*)[\])]\s*$", header)
    return replace(meaning, unit=meaning.unit or (own and own.unit) or (known_unit(bracket[1]) if bracket else None))
