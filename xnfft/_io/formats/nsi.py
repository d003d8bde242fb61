"""Far-field listings of NSI2000."""

import re

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.azimuth import LUDWIG2, from_azimuth_elevation
from xnfft._io.patterns.building import Grid, build_pattern, on_grid, stacked
from xnfft._io.patterns.poles import Convention
from xnfft._io.tables.names import frequencies_in
from xnfft._io.text import NUMBER, Cursor, Source, line_error
from xnfft._util.errors import InputError

_START = "data starts on next line"
# NSI's names of grids and of their own components, and our names of the grids.
_GRIDS = {"th-phi": ("eth-eph", None), "az/el": ("az/el", "az-over-el"), "el/az": ("el/az", "el-over-az")}


def is_listing(source: Source) -> bool:
    return "far-field display setup" in source.opening and _START in source.opening


def _setup(header: str) -> tuple[str | None, str]:
    """The kind of positioner, or None for θ and φ, and the basis."""
    setup = re.search(r"coordinate system: *([^;\s]*)[^;]*; *polarization: *([^,\n]*)", header)
    principal = re.search(rf"eprincipal: *(\w+)(?:, *tau *= *({NUMBER}))?", header)
    if not (setup and principal and setup[1] in _GRIDS and principal[1] == "linear"):
        raise InputError(
            "Only listings over Th-Phi, Az/El or El/Az with a linear principal polarization are read; export one so."
        )
    own, positioner = _GRIDS[setup[1]]
    ludwig3 = re.search(r"\bl3\b|ludwig.?3", setup[2])
    if float(principal[2] or 0) != 0 or not (ludwig3 or own in setup[2] or "eth-eph" in setup[2]):
        raise InputError("Only the grid's own or Ludwig 3 components with Tau = 0 are read; export the listing so.")
    return positioner, "ludwig3" if ludwig3 else "theta-phi" if "eth-eph" in setup[2] else LUDWIG2


def _component(cursor: Cursor, count: float, title: str) -> Grid:
    rows = cursor.block(count, 4, "the listing")
    first = cursor.number - len(rows) + 1
    field = 10 ** (rows[:, 2] / 20) * np.exp(1j * np.radians(rows[:, 3]))
    angles = rows[:, 1::-1] if title.startswith(("el", "phi")) else rows[:, :2]
    return on_grid(angles[:, 0], angles[:, 1], field, lambda row, cause: line_error(first + row, cause))


def _listing(cursor: Cursor) -> tuple[tuple[str | None, str], float | None, Grid]:
    """The set-up, the frequency, and both components."""
    lines = [cursor.take("the header").lower()]
    while _START not in lines[-1]:
        lines.append(cursor.take("the data").lower())
    header = re.sub(r"(?<=\d),(?=\d)", ".", "\n".join(lines))
    setup = _setup(header)
    sizes = re.findall(r"#pts *= *(\d+)", header.partition("far-field display setup")[2])[:2]
    if len(sizes) < 2:
        raise cursor.error("the header does not give the numbers of both angles (#pts).")
    if not re.search(r"amp.*phase", lines[-1]) or "x-pol" in lines[-1]:
        raise cursor.error("the amplitude and phase of the principal polarization should begin here.")
    beams = re.findall(r"^\d+\s.*", header.partition("selected beam")[2].partition("near-field")[0], re.MULTILINE)
    frequencies = {frequency for beam in beams for frequency in frequencies_in(beam)}
    if len(frequencies) > 1:
        raise cursor.error("the header selects several frequencies for one listing; export them one at a time.")
    count = float(sizes[0]) * float(sizes[1])
    *angles, first = _component(cursor, count, lines[-1])
    title = cursor.take("the cross-polar data, without which the field is not known").lower()
    if "x-pol" not in title:
        raise cursor.error("the cross-polar data should begin here.")
    *others, second = _component(cursor, count, title)
    if not all(map(np.array_equal, angles, others)):
        raise cursor.error("the two polarizations have different angles.")
    return setup, next(iter(frequencies), None), (angles[0], angles[1], np.stack([first, second], axis=-1))


def read_listing(source: Source, options: Options) -> xr.Dataset:
    cursor = Cursor(source.lines())
    listings = [_listing(cursor)]
    while any("far-field display setup" in line.lower() for line in cursor.lines[cursor.number :]):
        listings.append(_listing(cursor))
    cursor.finish()
    setups, stated, grids = zip(*listings, strict=True)
    if len(set(setups)) > 1:
        raise InputError("The listings differ in their grids or components; save each as a file of its own.")
    positioner, basis = setups[0]
    frequencies = options.stated_frequencies(len(grids)) if None in stated else np.array(stated)
    convention = Convention(basis, folded=True, loose_poles=True)
    if positioner is None:
        return build_pattern(frequencies, *stacked(grids), "1", convention)
    return build_pattern(frequencies, *from_azimuth_elevation(positioner, *stacked(grids), convention), "1")
