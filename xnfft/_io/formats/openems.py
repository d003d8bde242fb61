"""The HDF5 files of openEMS: field dumps in the frequency domain, and far fields from nf2ff."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.building import build_pattern
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.table import Table
from xnfft._io.text import Source
from xnfft._util.errors import InputError, require, warn
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import wavenumber

_MESHES = (("x", "y", "z"), ("rho", "alpha", "z"), ("r", "theta", "phi"))
_ANGLES = {"alpha": "phi", "theta": "theta", "phi": "phi"}
# A dump is asked for as type 10 or 11, and newer versions store that less 10.
_DUMP_TYPES = {0: "e", 1: "h", 10: "e", 11: "h"}
# Single precision leaves this many digits of a degree.
_ANGLE_DIGITS = 4


def is_dump(source: Source) -> bool:
    """By the names at the file's root, which stand near its start."""
    names = source.head
    is_plain_hdf5 = names.startswith(b"\x89HDF") and b"_NCProperties" not in names
    return is_plain_hdf5 and b"Mesh" in names and (b"FieldData" in names or b"nf2ff" in names)


def read_dump(source: Source, options: Options) -> xr.Dataset:
    h5py = require("h5py", "formats", "Reading an openEMS file")
    try:
        with h5py.File(source.path, "r") as file:
            return _far_field(file) if "nf2ff" in file else _near_field(file, source.path.stem, options)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError) as error:
        raise InputError(f"The file is damaged, truncated or not laid out as openEMS does it ({error}).") from error


def _decimal(values: Any) -> Array:
    """Numbers of single precision as the short decimals that they stand for."""
    values = np.asarray(values).reshape(-1)
    return values.astype(str).astype(float) if values.dtype == np.float32 else values.astype(float)


def _complex(group: Any, index: int, leading: int) -> Array:
    """With the mesh's axes in their own order, behind so many leading ones. The older layout has them reversed."""
    is_split = f"f{index}_real" in group
    item = group[f"f{index}_real" if is_split else f"f{index}"]
    check_memory(200.0 * item.size * len(group), "This field", "Dump a plane or a box's faces, not a volume.")
    values = item[()] + 1j * group[f"f{index}_imag"][()] if is_split else item[()]
    if values.dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    order = item.attrs.get("d_order", "ZYX" if is_split else "XYZ")
    if "ZYX" in str(order):
        values = values.transpose(*range(leading), *range(values.ndim - 1, leading - 1, -1))
    return values.astype(complex)


def _field_letter(file: Any, name: str, options: Options) -> str:
    if "dump_type" in file.attrs:
        kind = int(np.asarray(file.attrs["dump_type"]).item())
        if kind not in _DUMP_TYPES:
            raise InputError(f"The dump has the type {kind}; only 10 (E) and 11 (H) are fields that a probe receives.")
        if (options.field or _DUMP_TYPES[kind]).lower() != _DUMP_TYPES[kind]:
            raise InputError(f"The dump states that it holds {_DUMP_TYPES[kind].upper()}; leave field= out.")
        return _DUMP_TYPES[kind]
    if options.field is None and re.search(r"(?i)(^|[^a-z])h(f|field)?($|[^a-z])", name):
        raise InputError("The dump does not state its field, and its name suggests H; pass field='H' or field='E'.")
    return (options.field or "e").lower()


def _near_field(file: Any, name: str, options: Options) -> xr.Dataset:
    if "FD" not in file["FieldData"]:
        raise InputError("The dump is in the time domain. Dump the field at your frequencies, with the type 10 or 11.")
    group, letter = file["FieldData/FD"], _field_letter(file, name, options)
    axes = next((axes for axes in _MESHES if all(axis in file["Mesh"] for axis in axes)), _MESHES[0])
    lines = [_decimal(file["Mesh"][axis][()]) for axis in axes]
    count = len({key.partition("_")[0] for key in group})
    frequencies = _frequencies(group, count, options)
    fields = np.array([_complex(group, index, 1) for index in range(count)])
    if fields.shape != (frequencies.size, 3, *map(len, lines)):
        raise InputError(f"The field has the shape {fields.shape}, which does not fit its frequencies and its mesh.")
    if options.field is None and "dump_type" not in file.attrs:
        warn("The dump does not state its field, and was read as E. Pass field='E' to confirm that, or field='H'.")
    names = ["frequency [Hz]", *(f"{_ANGLES[axis]} [rad]" if axis in _ANGLES else f"{axis} [m]" for axis in axes)]
    names += [f"{letter}{_ANGLES.get(axis, axis)} [{'V' if letter == 'e' else 'A'}/m]" for axis in axes]
    columns = [*np.meshgrid(frequencies, *lines, indexing="ij"), *fields.swapaxes(0, 1)]
    table = Table(names, [column.reshape(-1) for column in columns], acquired=False)
    return table_campaign(table, replace(options, columns=None))


def _frequencies(group: Any, count: int, options: Options) -> Array:
    if "frequency" in group.attrs:
        return _decimal(group.attrs["frequency"])
    items = [group[f"f{index}_real" if f"f{index}_real" in group else f"f{index}"] for index in range(count)]
    if all("frequency" in item.attrs for item in items):
        return np.concatenate([_decimal(item.attrs["frequency"]) for item in items])
    return options.stated_frequencies(count)


def _refractive_index(group: Any, count: int) -> Array:
    """For each frequency, of the medium in which nf2ff has carried the field to its radius."""
    medium = {name: np.broadcast_to(_decimal(group.attrs.get(name, 1.0)), count) for name in ("Eps_r", "Mue_r")}
    if stated := [f"{name} = {values[values != 1][0]:g}" for name, values in medium.items() if (values != 1).any()]:
        warn(
            f"The far field is that in a medium with {' and '.join(stated)}, whose wavenumber was used. Its shape and "
            "directivity hold, but xnfft computes powers with the impedance of free space."
        )
    return np.sqrt(medium["Eps_r"] * medium["Mue_r"])


def _far_field(file: Any) -> xr.Dataset:
    group, radius = file["nf2ff"], _decimal(file["Mesh/r"][()]).item()
    theta, phi = (np.round(np.degrees(_decimal(file["Mesh"][name][()])), _ANGLE_DIGITS) for name in ("theta", "phi"))
    frequencies, grids = _decimal(group.attrs["Frequency"]), []
    for index, refraction in enumerate(_refractive_index(group, frequencies.size)):
        parts = [_complex(group[f"{name}/FD"], index, 0) for name in ("E_theta", "E_phi")]
        # The file holds the field at the radius.
        grids.append(
            np.stack(parts, axis=-1) * radius * np.exp(1j * refraction * wavenumber(frequencies[index]) * radius)
        )
    if np.shape(grids)[1:3] != (theta.size, phi.size):
        raise InputError(f"The far field has the shape {np.shape(grids)[1:3]}, which does not fit its angles.")
    return build_pattern(frequencies, theta, phi, np.array(grids), "V")
