"""Several tables in one file: joined where their captions tell them apart, and otherwise asked about."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xnfft._io.options import Options
from xnfft._io.tables.columns import COORDINATES, KINDS, Columns, name_test, renamed_only
from xnfft._io.tables.delimited import parse_table
from xnfft._io.tables.layout import section_starts
from xnfft._io.tables.names import DATA_ROLES, frequencies_in, known_unit, meaning_of
from xnfft._io.tables.quotes import with_quotes_closed
from xnfft._io.tables.samples import ranks
from xnfft._io.tables.table import Table
from xnfft._io.text import line_error, to_float
from xnfft._util.errors import warn
from xnfft._util.frequencies import find_frequencies, list_frequencies
from xnfft._util.types import Array
from xnfft._util.units import as_array, convert, factor

_OPENING = r"(?:^[\s#%!/\"]*|[:,;\t(]\s*|\bat\s+)"
_VALUE = r"(?P<value>[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s,;\"]*[\[(]?(?P<unit>[a-z°µ]*)"
_SETTING = re.compile(
    rf"{_OPENING}(?P<key>freq(?:uency)?|[fxyzr]|radius|rho|theta|phi|distance)\.?"
    rf"\s*(?:[\[(](?P<bracket>[^\])]*)[\])])?[\s:=,;\"]+{_VALUE}",
    re.IGNORECASE,
)
_LABEL = re.compile(
    rf"{_OPENING}(?P<key>pol|polari[sz]ation|component|channel|beam|port)"
    r"\s*[:=][\s,;\"]*(?P<value>[-\w.]+ ?(?:°|deg)?)",
    re.IGNORECASE,
)
_BARE_FREQUENCY = re.compile(r"[\s#%!/\"]*(?P<value>\d+(?:[.,]\d+)?)\s*(?P<unit>[kmgt]?hz)[\s,;\"]*", re.IGNORECASE)
# The line, the value and its unit.
Statement = tuple[int, float | str, str | None]
_CHOOSE = "Choose one, as in table=2"


def read_sections(lines: list[str], options: Options, is_name: Callable[[str], bool] | None = None) -> Table:
    """The file's tables as one, or the one that ``table=`` chooses."""
    table, count = joined_sections(lines, options, is_name or name_test(options))
    own = renamed_only(options, table.names)
    table, changes = _with_captions(table, own)
    if count == 1 and options.table not in (None, "all"):
        numbers = _repeated_blocks(table, own) if changes is None else changes
        return table.rows(numbers == options.table_number(int(numbers.max()) + 1))
    if options.table is None and (repeats := _repeated_blocks(table, own)).any():
        raise table.error(
            int(repeats.argmax() if repeats.max() == 1 else np.argmax(repeats == 1)),
            f"another table begins here, with the points of the one above. {_CHOOSE}; or add a column that tells "
            "them apart, such as frequency or pol. If they are repeats of one measurement, pass table='all'.",
        )
    return table


def joined_sections(lines: list[str], options: Options, is_name: Callable[[str], bool]) -> tuple[Table, int]:
    """The rows as they stand, with no regard to captions; and how many headers the file has."""
    lines = with_quotes_closed(lines)
    starts = section_starts(lines, is_name)
    spans = list(zip(starts, [*starts[1:], len(lines)], strict=True))
    wanted = options.table_number(len(spans)) if len(spans) > 1 else None
    spans = spans if wanted is None else [spans[wanted]]
    tables = [parse_table(lines[start:stop], is_name, options.decimal, start) for start, stop in spans]
    return tables[0] if len(tables) == 1 else _concatenated(tables), len(starts)


def _concatenated(tables: list[Table]) -> Table:
    first = tables[0]
    for table in tables[1:]:
        if [name.casefold() for name in table.names] != [name.casefold() for name in first.names]:
            cause = f"another header begins here, so the file holds {len(tables)} tables. {_CHOOSE}."
            raise line_error(table.header_line, cause)
    return replace(
        first,
        columns=[np.concatenate(parts) for parts in zip(*(table.columns for table in tables), strict=True)],
        lines=np.concatenate([table.lines for table in tables if table.lines is not None]),
        notes=[note for table in tables for note in table.notes],
        decimal="," if any(table.decimal == "," for table in tables) else ".",
    )


def _statements(table: Table) -> dict[str, list[Statement]]:
    """By role, what the lines outside the rows state, such as "# Frequency: 9 GHz"."""
    found: dict[str, list[Statement]] = {}
    for line, text in table.notes:
        for match in _SETTING.finditer(text):
            meaning, unit = meaning_of(match["key"]), known_unit(match["unit"]) or known_unit(match["bracket"] or "")
            entry = (line, to_float(match["value"].replace(",", ".")), unit)
            role = meaning.role if meaning else "distance"
            if unit is None or factor(unit, KINDS.get(role, KINDS["z"])[1]):
                found.setdefault(role, []).append(entry)
        if bare := _BARE_FREQUENCY.fullmatch(text):
            entry = (line, to_float(bare["value"].replace(",", ".")), known_unit(bare["unit"]))
            found.setdefault("frequency", []).append(entry)
        for match in _LABEL.finditer(text):
            key = "polarization" if match["key"].lower().startswith(("pol", "comp")) else match["key"].lower()
            angle = re.fullmatch(r"([-\d.]+) ?(?:°|deg)", match["value"])
            value: float | str = float(angle[1]) if angle else match["value"].strip()
            found.setdefault(key, []).append((line, value, "degree" if angle else None))
    return found


def _with_captions(table: Table, options: Options) -> tuple[Table, Array | None]:
    """With a column for each setting that changes between the rows, and for a frequency that stands above them.

    The second result counts the changes above each row, if there are any.
    """
    statements, changed = _statements(table), np.zeros(len(table), dtype=bool)
    if not statements or table.lines is None:
        return table, None
    columns = Columns(table, options)
    taken = {*columns.roles, *(meaning.component for meaning in columns.side.values())}
    taken |= {"frequency"} if any(meaning.frequency for meaning in columns.meanings.values()) else set()
    for role, entries in statements.items():
        role = _distance_role(taken) if role == "distance" else role
        latest = np.searchsorted([line for line, _, _ in entries], table.lines) - 1
        if role in taken or latest.max() < 0:
            continue
        if latest.min() < 0:
            if options.table == "all":
                continue
            cause = f"this states the {role} of the rows below, but those above have none. State it above them too"
            raise line_error(entries[0][0], f"{cause}, or pass table='all' if it is only a remark.")
        unit = entries[latest.max()][2]
        current, places = np.unique(latest, return_inverse=True)
        own = [entries[index] for index in current]
        values = np.array([v if stated == unit else convert(v, stated, str(unit), role) for _, v, stated in own])[
            places
        ]
        steps = np.append(False, values[1:] != values[:-1])
        if role == "frequency" and not _frequency_applies(table, values, unit, steps, options):
            continue
        if steps.any() or role == "frequency":
            changed |= steps
            table = table.with_column(f"{role} [{unit}]" if unit else role, values)
    return table, np.cumsum(changed) if changed.any() else None


def _distance_role(taken: set[str]) -> str:
    missing = [axis for axis in "zyx" if axis not in taken]
    return missing[0] if len(missing) == 1 else "rho" if "z" in taken else "r"


def _frequency_applies(table: Table, values: Array, unit: str | None, steps: Array, options: Options) -> bool:
    """Whether the captions' frequencies count. An argument that says otherwise replaces one, but not several."""
    lines = [text for _, text in table.notes if _SETTING.search(text) or _BARE_FREQUENCY.fullmatch(text)]
    if not steps.any() and len({value for text in lines for value in frequencies_in(text)}) > 1:
        return False  # such as "Frequency: 8 GHz to 12 GHz"
    if options.frequency is None:
        return bool(steps.any() or unit)
    if unit is None:
        return bool(steps.any())
    stated, given = np.unique(convert(values, unit, "Hz", "frequency")), as_array(options.frequency, "Hz", "frequency")
    if (find_frequencies(stated, given) >= 0).all():
        return bool(steps.any())
    if not steps.any():
        warn(f"The file states {list_frequencies(stated)} above its table, but frequency= was taken.")
    elif options.table is None:
        raise table.error(
            int(steps.argmax()),
            f"another table begins here; the file states {list_frequencies(stated)} for its tables. "
            f"Leave frequency= out to read them all. Or {_CHOOSE.lower()}, or pass table='all' to pick by frequency=.",
        )
    return bool(steps.any())


def _repeated_blocks(table: Table, options: Options) -> Array:
    """The number of each row's table, from zero. One begins after a gap, where most rows repeat those before it."""
    numbers = np.zeros(len(table), dtype=int)
    edges = np.flatnonzero(np.diff(np.asarray(table.lines)) > 1) + 1
    blocks = [(a, b) for a, b in zip([0, *edges], [*edges, len(table)], strict=True) if b - a > 1]
    if not edges.size or not blocks:
        return numbers
    columns = Columns(table, options)
    keys = [index for index, meaning in columns.meanings.items() if meaning.role not in DATA_ROLES]
    keys += [index for index, meaning in columns.side.items() if meaning.role == "batch"]
    if not columns.roles.keys() & {*COORDINATES, "frequency"}:
        return numbers
    points = ranks(*map(table.codes, keys))
    seen, current = np.full(points.max() + 1, -1), 0
    for start, stop in blocks:
        if np.mean(seen[points[start:stop]] == current) > 0.5:
            current += 1
            numbers[start:] = current
        seen[points[start:stop]] = current
    return numbers
