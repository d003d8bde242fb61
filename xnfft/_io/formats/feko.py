"""Feko's near fields (.efe, .hfe) and far fields (.ffe)."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._forward.geometry.directions import normalized
from xnfft._io.join import join
from xnfft._io.options import Options
from xnfft._io.patterns.building import build_pattern, on_grid, stacked
from xnfft._io.patterns.export import angle_columns, fields_of, folded, for_export, warn_of_range
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.names import known_unit
from xnfft._io.tables.table import Table
from xnfft._io.text import Cursor, Source, as_pairs, from_pairs, line_error, numbers_in, open_text, write_rows
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.types import Array
from xnfft._util.units import convert, decibels

_LOCAL_NAMES = str.maketrans("uvn", "xyz")
_FAR_COLUMNS = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]


@dataclass(frozen=True)
class _Block:
    """Keys and column names are in lower case. ``line`` is that of the first row."""

    keys: dict[str, str]
    names: list[str]
    rows: Array
    line: int

    def numbers(self, key: str, count: int, default: list[float] | None = None) -> Array:
        values = numbers_in(self.keys[key].strip("()")) if key in self.keys else default
        if values is None or len(values) != count or not np.isfinite(values).all():
            raise line_error(self.line, f"the header above has no usable '#{key.title()}:'.")
        return np.array(values)

    @property
    def frequency(self) -> float:
        return float(self.numbers("frequency", 1)[0])

    @property
    def frame(self) -> Array:
        """The local axes as rows."""
        u, v = self.numbers("u-vector", 3, [1, 0, 0]), self.numbers("v-vector", 3, [0, 1, 0])
        if not np.cross(u, v).any():
            raise line_error(self.line, "the U and V vectors above do not span a plane.")
        return normalized(np.array([u, np.cross(np.cross(u, v), u), np.cross(u, v)]))

    def unit(self, kind: str, usual: str) -> str:
        """That of the "spatial" or the "result" columns."""
        stated = self.keys.get(f"{kind} units", "").strip('" ')
        return known_unit(stated) or stated or usual

    def error(self, row: int, cause: str) -> InputError:
        return line_error(self.line + row, cause)


def is_near_field(source: Source) -> bool:
    return bool(re.search(r"^##\s*file type:.*near field", source.opening, re.MULTILINE))


def is_far_field(source: Source) -> bool:
    return bool(re.search(r"^##\s*file type:.*far field", source.opening, re.MULTILINE))


def _blocks(source: Source, options: Options) -> list[_Block]:
    cursor, blocks = Cursor(["" if line.startswith("**") else line for line in source.lines()]), []
    while cursor.peek():
        keys: dict[str, str] = {}
        names: list[str] = []
        while cursor.peek() and numbers_in(cursor.peek()) is None and (cursor.peek().startswith("#") or not names):
            line = cursor.take("a header")
            key, colon, value = line.lstrip("#").partition(":")
            if colon and not key.strip().startswith('"'):
                keys[key.strip().lower()] = value.strip()
            elif line.startswith("#"):
                names = names or [name.lower() for name in re.findall(r'"([^"]*)"', line)]
        sizes = [numbers_in(value) for key, value in keys.items() if re.fullmatch(r"no\. of .* samples", key)]
        if not names or not sizes or any(size is None or len(size) != 1 for size in sizes):
            cursor.take("a block of data")
            raise cursor.error("no header with sizes and column names stands above, or it declares too few rows.")
        count = float(np.prod(sizes))  # type: ignore[arg-type]
        if "boundary" in keys.get("coordinate system", "").lower():
            rest = cursor.lines[cursor.number :]
            end = next((index for index, line in enumerate(rest) if line.startswith("#")), len(rest))
            count = sum(1 for line in rest[:end] if line.strip())
        first = cursor.number + 1
        blocks.append(_Block(keys, names, cursor.block(count, len(names), "the field"), first))
    return _requested(blocks, options.request)


def _requested(blocks: list[_Block], request: str | None) -> list[_Block]:
    """Blocks of one excitation; fields of different ones must not be mixed."""
    if not blocks:
        raise InputError("The file holds no field.")
    if request is not None:
        names = [[block.keys.get(f"{kind} name", "") for kind in ("configuration", "request")] for block in blocks]
        choices = [{*pair, "/".join(pair)} - {""} for pair in names]
        check_choice(request, sorted(set().union(*choices)), "request=")
        blocks = [block for block, own in zip(blocks, choices, strict=True) if request in own]
    if len(found := {block.keys.get("configuration name") for block in blocks}) > 1:
        raise InputError(f"The file holds the configurations {sorted(map(str, found))}; choose one with request=.")
    if len({(b.keys.get("characteristic mode index"), b.keys.get("incident wave direction")) for b in blocks}) > 1:
        raise InputError("The file holds several modes or incident waves; export one to a file.")
    if "incident wave direction" in blocks[0].keys or "rcs" in blocks[0].keys.get("result type", "").lower():
        warn("A plane wave excites this model, so the field is a scatterer's, and no antenna's own.")
    return blocks


def _near_block(block: _Block, options: Options) -> xr.Dataset:
    system, result = (block.keys.get(key, "").lower() for key in ("coordinate system", "result type"))
    if "axis" in system or "conical" in system or not ("field" in result or not result):
        raise block.error(0, f"{result or 'fields'} in {system} coordinates are not read; export Cartesian fields.")
    names = []
    for name in block.names:
        if field := re.fullmatch(r"(re|im)\(([eh])(\w+)\)", name):
            axis = field[3].translate(_LOCAL_NAMES) if len(field[3]) == 1 else field[3]
            names.append(f"{field[1]}({field[2]}{axis}) [{block.unit('result', 'V/m' if field[2] == 'e' else 'A/m')}]")
        else:
            name = name.translate(_LOCAL_NAMES) if len(name) == 1 else name
            names.append(f"{name} [{'deg' if name in ('theta', 'phi') else block.unit('spatial', 'm')}]")
    columns = [*block.rows.T, np.full(len(block.rows), block.frequency)]
    lines = block.line + np.arange(len(block.rows))
    ds = table_campaign(Table([*names, "frequency [Hz]"], columns, lines, acquired=False), options)
    origin = convert(block.numbers("origin", 3, [0, 0, 0]), block.unit("spatial", "m"), "m", "The origin")
    frame = block.frame
    if origin.any() or not np.array_equal(frame, np.eye(3)):
        for prefix in [prefix for prefix in ("", "p", "n") if f"{prefix}x" in ds]:
            local = [ds.variables[prefix + axis] for axis in "xyz"]
            for axis, weights, shift in zip("xyz", frame.T, origin * (not prefix), strict=True):
                turned = sum(
                    (v * w for v, w in zip(local[1:], weights[1:], strict=True)), local[0] * weights[0] + shift
                )
                ds.coords[prefix + axis] = (turned.dims, turned.values, local[0].attrs)
    return ds


def read_near_field(source: Source, options: Options) -> xr.Dataset:
    options = replace(options, units=None, columns=None)
    parts = [_near_block(block, options) for block in _blocks(source, options)]
    ds = join(parts, coherent=True)
    ds.encoding = parts[0].encoding
    return ds


def read_far_field(source: Source, options: Options) -> xr.Dataset:
    blocks, grids = _blocks(source, options), []
    levels: dict[str, list[Array]] = {}
    if len(found := {block.keys.get("request name") for block in blocks}) > 1:
        raise InputError(f"The file holds the requests {sorted(map(str, found))}; choose one with request=.")
    for block in blocks:
        if block.names[:6] != _FAR_COLUMNS:
            raise block.error(
                0, "the columns should begin with Theta, Phi, Re(Etheta), Im(Etheta), Re(Ephi), Im(Ephi)."
            )
        if block.numbers("origin", 3, [0, 0, 0]).any() or not np.allclose(block.frame, np.eye(3)):
            raise block.error(0, "the far field is in a local coordinate system; export it in the global one.")
        theta, phi, grid = on_grid(block.rows[:, 0], block.rows[:, 1], block.rows, block.error)
        grids.append(
            (theta, phi, from_pairs(grid[..., 2:6]) * convert(1.0, block.unit("result", "V"), "V", "The field"))
        )
        for index, name in enumerate(block.names):
            if level := re.fullmatch(r"(directivity|gain|realized.?gain)\(total\)", name.replace("realis", "realiz")):
                levels.setdefault(re.sub(r"d.?g", "d_g", level[1]), []).append(grid[..., index])
    frequencies = [block.frequency for block in blocks]
    ds = build_pattern(frequencies, *stacked(grids), "V")
    for name, own in levels.items():
        if len(own) == len(grids):
            ds[name] = (GRID, np.array(own)[np.argsort(frequencies)], {"units": "dB"})
    return ds


def write_far_field(ds: xr.Dataset, path: Path) -> None:
    ds = for_export(ds, ".ffe")
    if (usual := folded(ds)) is None:
        warn_of_range(".ffe")
    ds = usual or ds
    fields = fields_of(ds)
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    result = "Directivity" if "directivity" in ds else "Far Field Values"
    names += [f"Directivity({part})" for part in ("Theta", "Phi", "Total") if "directivity" in ds]
    with open_text(path) as file:
        file.write("##File Type: Far field\n##File Format: 4\n##Source: xnfft\n")
        for index, frequency in enumerate(ds["frequency"].values):
            file.write(f"\n#Request Name: FarField1\n#Frequency: {frequency:.14E}\n#Coordinate System: Spherical\n")
            file.write(f"#No. of Theta Samples: {ds.sizes['theta']}\n#No. of Phi Samples: {ds.sizes['phi']}\n")
            file.write(f"#Result Type: {result}\n#No. of Header Lines: 1\n#")
            file.write(" ".join(f'"{name}"'.rjust(17) for name in names) + "\n")
            rows = fields[index].swapaxes(0, 1).reshape(-1, 2)
            columns = [*angle_columns(ds), as_pairs(rows)]
            if "directivity" in ds:
                total = np.nan_to_num(ds["directivity"].values[index].T.reshape(-1, 1), nan=decibels(0))
                shares = np.abs(rows) / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
                columns += [total + decibels(shares), total]
            write_rows(file, np.column_stack(columns))
