"""CST's far-field sources (.ffs). Its near-field text is an ordinary table."""

from pathlib import Path

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.building import build_pattern, on_grid, stacked
from xnfft._io.patterns.export import angle_columns, fields_of, folded, for_export
from xnfft._io.text import Cursor, Source, as_pairs, from_pairs, line_error, open_text, write_rows
from xnfft._util.errors import warn
from xnfft._util.types import WAVE_IMPEDANCE

_PLACEMENT = {"Position": [0, 0, 0], "zAxis": [0, 0, 1], "xAxis": [1, 0, 0]}


def is_far_field(source: Source) -> bool:
    return "cst farfield source file" in source.opening[:1000]


def read_far_field(source: Source, options: Options) -> xr.Dataset:
    cursor = Cursor([line.partition("//")[0] for line in source.lines()])
    cursor.text_lines()
    if cursor.numbers("the version", 1)[0] < 3 or cursor.take("the data type").lower() != "farfield":
        raise cursor.error("only version 3 with the data type Farfield is read; export the file again.")
    count = cursor.count(cursor.numbers("the number of frequencies", 1)[0], "the frequencies")
    placement = {name: cursor.numbers(f"the source's {name}", 3) for name in _PLACEMENT}
    if placement != _PLACEMENT:
        warn(f"The file places its source at {placement}; the pattern was read in the source's own coordinates.")
    frequencies = [cursor.numbers("a power or a frequency", 1)[0] for _ in range(4 * count)][3::4]
    grids = []
    for _ in frequencies:
        sizes = [cursor.count(size, "the angles") for size in cursor.numbers("the numbers of φ and θ samples", 2)]
        rows = cursor.block(sizes[0] * sizes[1], 6, "the far field")
        first = cursor.number - len(rows) + 1
        grids.append(
            on_grid(rows[:, 1], rows[:, 0], from_pairs(rows[:, 2:]), lambda r, why, n=first: line_error(n + r, why))  # type: ignore[misc]
        )
    cursor.finish()
    return build_pattern(frequencies, *stacked(grids), "V")


def write_far_field(ds: xr.Dataset, path: Path) -> None:
    ds = for_export(ds, ".ffs")
    ds = folded(ds) or ds
    theta, phi, fields = ds["theta"].values, ds["phi"].values, fields_of(ds)
    if phi.size > 2 and np.allclose(np.diff(phi, append=phi[0] + 360), 360 / phi.size):
        # CST wants the circle closed.
        around, phi = [*range(phi.size), 0], np.append(phi, phi[0] + 360)
        ds, fields = ds.isel(phi=around).assign_coords(phi=phi), fields[:, :, around]
    if not np.allclose([theta[0], theta[-1], phi[0], phi[-1]], [0, 180, 0, 360]):
        warn("CST imports only patterns over θ from 0° to 180° and φ from 0° to 360°, and this one has other angles.")
    intensity = np.sum(np.abs(fields) ** 2, axis=-1) * np.abs(np.sin(np.radians(theta)))[:, None] / (2 * WAVE_IMPEDANCE)
    powers = np.trapezoid(np.trapezoid(intensity, np.radians(phi)), np.radians(theta))
    with open_text(path) as file:
        file.write("// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n")
        file.write(f"// #Frequencies\n{len(fields)}\n\n")
        file.writelines(f"// {name}\n{x:e} {y:e} {z:e}\n\n" for name, (x, y, z) in _PLACEMENT.items())
        file.write("// Radiated/Accepted/Stimulated Power , Frequency\n")
        for power, frequency in zip(powers, ds["frequency"].values, strict=True):
            file.write(f"{power:e}\n" * 3 + f"{frequency:.14e}\n\n")
        for grid in fields:
            file.write(f"\n// >> Total #phi samples, total #theta samples\n{phi.size} {theta.size}\n\n")
            file.write("// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n")
            write_rows(file, np.column_stack([*angle_columns(ds)[::-1], as_pairs(grid.swapaxes(0, 1).reshape(-1, 2))]))
