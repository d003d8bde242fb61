"""TICRA's fields in cuts (.cut) and on grids (.grd)."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.azimuth import from_azimuth_elevation
from xnfft._io.patterns.building import build_pattern, stacked
from xnfft._io.patterns.export import even_step, fields_of, for_export
from xnfft._io.patterns.poles import Convention, beyond_pole
from xnfft._io.patterns.uv import from_uv
from xnfft._io.positioners import TRUE_VIEW
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.names import meaning_of
from xnfft._io.tables.table import Table
from xnfft._io.text import NUMBER, Cursor, Source, as_pairs, from_pairs, numbers_in, open_text, write_rows
from xnfft._util.errors import InputError, warn
from xnfft._util.polarization import BASES, to_basis
from xnfft._util.resources import check_memory
from xnfft._util.types import WAVE_IMPEDANCE, Array
from xnfft._util.units import convert, wavenumber

# A far field of one, in TICRA's unit, carries one watt for each steradian.
_VOLTS = np.sqrt(2 * WAVE_IMPEDANCE)
_POLAR, _CONICAL = 1, 2
_UV, _RHO_PHI, _XY, _THETA_PHI = 1, 2, 3, 7
# By IGRID: the kind of grid, and the sign of its azimuth. TICRA's older grids count azimuth towards −x.
_AZIMUTH_GRIDS = {4: ("az-over-el", -1), 5: (TRUE_VIEW, -1), 6: ("el-over-az", -1), 9: ("az-over-el", 1)}
_AZIMUTH_GRIDS |= {10: ("el-over-az", 1)}
# Grids with this line, which xnfft once wrote, are not folded at a pole as GRASP's are.
_UNFOLDED_MARK = "SOURCE_FIELD_NAME: xnfft"


def _cut_header(line: str) -> list[float] | None:
    values = numbers_in(line)
    return values if values and len(values) == 7 and values[5] in (_POLAR, _CONICAL) and values[6] in (2, 3) else None


def is_cut(source: Source) -> bool:
    lines = [line for line in source.opening.split("\n")[:60] if line.strip()]
    first = next((index for index, line in enumerate(lines[:-1]) if _cut_header(line)), None)
    return first is not None and len(numbers_in(lines[first + 1]) or ()) in (4, 6)


def is_grid(source: Source) -> bool:
    return bool(re.search(r"^\+\+\+\+.*\n\s*1\s*\n\s*(-?\d+\s+){3}\d+", source.opening, re.MULTILINE))


def _basis(cursor: Cursor, code: float) -> str:
    if code not in (1, 2, 3):
        raise cursor.error(
            f"the polarization code ICOMP is {code:g}, from which the complex field cannot be had. "
            "Export theta_phi, circular or linear components, in the output coordinate system."
        )
    return BASES[int(code) - 1]


def _transverse(fields: Array) -> Array:
    """The first two components, in volts."""
    if np.nan_to_num(np.abs(fields[..., 2:])).max(initial=0) > 1e-3 * np.nan_to_num(np.abs(fields)).max():
        warn("The file has a radial component, so it holds a near field; only the other two were read, as a pattern.")
    return _VOLTS * fields[..., :2]


def _frequency_in(text: str) -> float | None:
    found = re.search(rf"({NUMBER})\s*([kmgt]?hz)\b", text, re.IGNORECASE)
    meaning = meaning_of(found[0]) if found else None
    return meaning.frequency if meaning else None


def read_cut(source: Source, options: Options) -> xr.Dataset:
    cursor, layout = Cursor(source.lines()), None
    sets: list[dict[float, Array]] = []
    stated: list[float | None] = []
    while cursor.peek():
        comment = " ".join(cursor.text_lines())
        if not comment and not _cut_header(cursor.peek()):
            comment = cursor.take("a comment")
        header = cursor.numbers("a cut's header", 7)
        start, step, count, constant, code, kind, components = header
        if kind not in (_POLAR, _CONICAL) or components not in (2, 3):
            raise cursor.error("ICUT should be 1 or 2, and NCOMP 2 or 3.")
        basis, own = _basis(cursor, code), header[:3] + header[4:]
        if own != (layout := layout or own):
            raise cursor.error("this cut differs from the first in its angles or components; split the file.")
        values, frequency = from_pairs(cursor.block(count, 2 * int(components), "the cut")), _frequency_in(comment)
        if not sets or constant in sets[-1] or frequency not in (None, stated[-1]):
            sets.append({})
            stated.append(frequency)
        sets[-1][constant] = values
    if not sets:
        raise InputError("The file holds no cut.")
    if any(cuts.keys() != sets[0].keys() for cuts in sets):
        raise cursor.error(f"its sets hold different cuts ({[len(cuts) for cuts in sets]}). It may be truncated.")
    varying, fixed = start + step * np.arange(count), np.array(list(sets[0]))
    fields = _transverse(np.array([[cuts[constant] for constant in fixed] for cuts in sets]))
    theta, phi, fields = (varying, fixed, fields.swapaxes(1, 2)) if kind == _POLAR else (fixed, varying, fields)
    frequencies = options.stated_frequencies(len(sets)) if None in stated else np.array(stated)
    return build_pattern(frequencies, theta, phi, fields, "V", Convention(basis))


def write_cut(ds: xr.Dataset, path: Path, basis: str = "theta-phi") -> None:
    ds = for_export(ds, ".cut", needs_frequency=False)
    theta, phi, step = ds["theta"].values, ds["phi"].values, even_step(ds, "theta", ".cut")
    with open_text(path) as file:
        for frequency, cuts in zip(ds["frequency"].values, to_basis(fields_of(ds), basis, phi) / _VOLTS, strict=True):
            for index, angle in enumerate(phi):
                # The first word tells other readers that this line is text.
                file.write("Field data in cuts" + ("\n" if np.isnan(frequency) else f" at {frequency:.15g} Hz\n"))
                file.write(f"{theta[0]: .12E} {step: .12E} {theta.size} {angle: .12E} {BASES.index(basis) + 1} 1 2\n")
                write_rows(file, as_pairs(cuts[:, index]))


def _grid_frequencies(header: str, sets: int, options: Options) -> Array:
    listed = re.search(rf"FREQUENC(?:IES|Y) *\[(\w+)\]:((?:\s+{NUMBER})+)", header, re.IGNORECASE)
    if listed:
        values = np.round(convert(numbers_in(listed[2]), listed[1], "Hz", "The header's frequency"), 3)
    else:
        values = np.array([f for line in header.split("\n") if "FREQ" in line.upper() and (f := _frequency_in(line))])
    if values.size and values.size != sets:
        raise InputError(f"The file holds {sets} beams for {values.size} frequencies; export one beam to a file.")
    return values if values.size else options.stated_frequencies(sets)


def _grid_set(cursor: Cursor, center: list[float], components: int) -> tuple[Array, Array, Array]:
    """The two axes, and the fields over them; NaN where a row is shortened."""
    limits = cursor.numbers("the grid's limits", 4)
    width, height, shortened = cursor.numbers("the grid's size", 3)
    rows = cursor.count(height, "the rows of the grid")
    if shortened and (width != int(width) or width < 1):
        raise cursor.error("the number of columns should be a whole number.")
    columns = int(width) if shortened else cursor.count(width, "the columns of the grid")
    if shortened:
        check_memory(64.0 * columns * rows, f"The grid that line {cursor.number} declares", "Check that line.")
        fields = np.full((rows, columns, components), np.nan, dtype=complex)
        for row in fields:
            first, count = (int(value) for value in cursor.numbers("a row's start and length", 2))
            if count and not 1 <= first <= first + count - 1 <= columns:
                raise cursor.error(f"this row does not fit into {columns} columns.")
            if count:
                row[first - 1 : first - 1 + count] = from_pairs(cursor.block(count, 2 * components, "the grid"))
    else:
        fields = from_pairs(cursor.block(columns * rows, 2 * components, "the grid")).reshape(rows, columns, -1)
    axes = [np.linspace(limits[i], limits[i + 2], size) for i, size in enumerate((columns, rows))]
    x, y = (a + shift * np.ptp(a) / max(a.size - 1, 1) for a, shift in zip(axes, center, strict=True))
    return x, y, fields.swapaxes(0, 1)


def read_grid(source: Source, options: Options) -> xr.Dataset:
    cursor, header = Cursor(source.lines()), []
    while not (line := cursor.take("the line ++++")).startswith("++++"):
        header.append(line)
    cursor.numbers("the file type", 1)
    count, code, components, kind = cursor.numbers("NSET, ICOMP, NCOMP and IGRID", 4)
    basis, count = _basis(cursor, code), cursor.count(count, "the sets")
    if components not in (2, 3) or kind not in (_UV, _THETA_PHI, _XY, _RHO_PHI, *_AZIMUTH_GRIDS):
        raise cursor.error(
            f"NCOMP = {components:g} with IGRID = {kind:g} is not read; export a spherical or a planar grid."
        )
    centers = [cursor.numbers("a beam's centre", 2) for _ in range(count)]
    sets = [_grid_set(cursor, center, int(components)) for center in centers]
    cursor.finish()
    frequencies = _grid_frequencies("\n".join(header), count, options)
    if kind in (_XY, _RHO_PHI):
        return _near_field(sets, frequencies, int(kind), basis, options)
    if kind == _UV:
        warn("The file's grid is not over θ and φ, so its field was interpolated onto one that is.")
        return build_pattern(frequencies, *stacked([from_uv(u, v, _transverse(f), basis) for u, v, f in sets]), "V")
    x, y, fields = stacked(sets)
    if kind == _THETA_PHI:
        convention = Convention(basis, folded=_UNFOLDED_MARK not in header)
        return build_pattern(frequencies, y, x, _transverse(fields).swapaxes(1, 2), "V", convention)
    name, sign = _AZIMUTH_GRIDS[int(kind)]
    grid = from_azimuth_elevation(name, sign * x, y, _transverse(fields), Convention(basis))
    return build_pattern(frequencies, *grid, "V")


def _near_field(
    sets: list[tuple[Array, Array, Array]], frequencies: Array, kind: int, basis: str, options: Options
) -> xr.Dataset:
    """A planar grid is a campaign. The file states neither its unit of length nor where it lies."""
    if basis == "circular":
        raise InputError("A planar grid with circular components is not read; export linear ones.")
    axes = ["x", "y"] if kind == _XY else ["rho", "phi [deg]"]
    components = ("x", "y", "z") if basis == "ludwig3" else ("rho", "phi", "z")
    # TICRA's H is scaled to have the size of E in a plane wave.
    letter, unit, impedance = ("H", "A/m", WAVE_IMPEDANCE) if options.is_magnetic else ("E", "V/m", 1.0)
    blocks = []
    for (x, y, fields), frequency in zip(sets, frequencies, strict=True):
        # TICRA's near fields are divided by k as well.
        values = _VOLTS / impedance * wavenumber(frequency) * fields.reshape(x.size * y.size, -1)
        blocks.append([np.full(len(values), frequency), np.repeat(x, y.size), np.tile(y, x.size), *values.T])
    names = ["frequency [Hz]", *axes, *(f"{letter}{name} [{unit}]" for name in components)][: len(blocks[0])]
    columns = [np.concatenate(column) for column in zip(*blocks, strict=True)]
    return table_campaign(Table(names, columns, acquired=False), options)


def write_grid(ds: xr.Dataset, path: Path, basis: str = "theta-phi") -> None:
    ds = for_export(ds, ".grd")
    theta, phi = ds["theta"].values, ds["phi"].values
    fields = to_basis(fields_of(ds), basis, phi) / _VOLTS
    if basis == "theta-phi":
        # A reader knows only the printed ends, so these decide on which side of a pole a row lies.
        first, last = (float(f"{end:.12E}") for end in theta[[0, -1]])
        fields[:, beyond_pole(np.linspace(first, last, theta.size))] *= -1
    for name in ("theta", "phi"):
        even_step(ds, name, ".grd")
    with open_text(path) as file:
        file.write("VERSION: TICRA-EM-FIELD-V0.1\nField data in grid\nSOURCE_FIELD_NAME: xnfft_pattern\n")
        file.write("FREQUENCY_NAME: frequency\nFREQUENCIES [GHz]:\n")
        file.writelines(f"  {frequency / 1e9:.14E}\n" for frequency in ds["frequency"].values)
        file.write(f"++++\n1\n{len(fields)} {BASES.index(basis) + 1} 2 {_THETA_PHI}\n" + "0 0\n" * len(fields))
        for grid in fields:
            file.write(
                f"{phi[0]: .12E} {theta[0]: .12E} {phi[-1]: .12E} {theta[-1]: .12E}\n{phi.size} {theta.size} 0\n"
            )
            write_rows(file, as_pairs(grid.reshape(-1, 2)))
