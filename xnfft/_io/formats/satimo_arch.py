"""The raw sweep of a Satimo arch: each azimuth is a position, each probe a channel and each port a polarization."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._io.options import Options
from xnfft._io.patterns.pole_check import pole_misfit
from xnfft._io.patterns.poles import as_vectors
from xnfft._io.tables.campaign import table_campaign
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.grid import stated_axes
from xnfft._io.tables.names import meaning_of, name_and_unit
from xnfft._io.tables.table import Table
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import as_scalar, convert

PORT = re.compile(r"polar (\w) (real|imaginary) part", re.IGNORECASE)
# Other signs than a format's own are taken if they leave this many times less misfit at the pole.
CLEARLY_SMOOTHER = 3.0
# In degrees from θ towards φ, along the unit vectors of the signed θ. The ports themselves are slanted.
_PORT_ANGLES = {"V": 0.0, "H": 90.0, "1": 45.0, "2": -45.0}
_NAMED_ANGLES = {"theta": 0.0, "phi": 90.0, "-theta": 180.0, "-phi": -90.0}
# The one arch whose probes and ports are known from a measurement: a StarLab.
_KNOWN_ARCH = np.linspace(-157.5, 157.5, 15)
# Single precision leaves this many digits of a degree, and of a metre.
_DIGITS = 6


def arch_campaign(table: Table, settings: dict[str, float], options: Options) -> xr.Dataset:
    if settings.get("isspherical") == 0:
        raise InputError("This sweep is not spherical, and only those are read. Export it as a table of positions.")
    samples = _ports(table)
    axes = [index for index, name in enumerate(table.names) if not PORT.fullmatch(name)]
    table = replace(table, names=[table.names[i] for i in axes], columns=[table.columns[i] for i in axes], added=0)
    columns, every = Columns(table, options), np.ones(len(table), dtype=bool)
    if "azimuth" not in columns.roles:
        raise InputError(f"An arch's sweep needs the axis Azimuth, but this one has {table.names}.")
    frequency, phi = columns.frequencies(every, options), np.round(columns.finite("azimuth", every), _DIGITS)
    if np.abs(phi).max() > 720:
        raise InputError("Satimo's angles are in radians, but these are too large; pass units={'angle': 'deg'}.")
    probe, theta = _probes(columns, settings, options)
    if others := [name for i, name in enumerate(table.names) if i not in columns.used and table.codes(i).any()]:
        warn(f"These columns are not used, and are left out: {others}. Rows that differ only in them count as repeats.")

    angles = np.radians(_port_angles(list(samples), np.unique(theta).size, options))
    ports, values = np.column_stack([np.cos(angles), np.sin(angles)]), np.column_stack(list(samples.values()))
    signs = np.ones((len(table), 2))
    if not isinstance(options.polarization, Mapping) and np.linalg.matrix_rank(ports) == 2:
        signs = _signs(frequency, theta, phi, values @ np.linalg.pinv(ports).T)
    vectors = as_vectors(signs[:, None] * ports, theta[:, None], phi[:, None])

    rows = {"frequency [Hz]": frequency, "theta [deg]": theta, "phi [deg]": phi, "channel": probe}
    rows |= {"position": np.unique(phi, return_inverse=True)[1]}
    if "archradius" in settings and options.distance is None:
        rows["r [m]"] = np.full(len(table), round(settings["archradius"], _DIGITS))
    elif options.distance is None:
        raise InputError("The file does not state the radius of the arch; pass it, as in distance='0.45 m'.")
    rows = {name: np.repeat(column, len(ports)) for name, column in rows.items()}
    rows |= {"signal": values.ravel(), "pol": np.tile(np.arange(len(ports)), len(table))}
    picked = None if isinstance(options.polarization, Mapping) else options.polarization
    own = replace(options, columns=None, units=None, polarization=picked)
    return table_campaign(Table(list(rows), list(rows.values()), acquired=False), own, vectors.reshape(-1, 3))


def _ports(table: Table) -> dict[str, Array]:
    """The complex samples, by the port's name."""
    parts = {(m[1].upper(), m[2].lower()): i for i, name in enumerate(table.names) if (m := PORT.fullmatch(name))}
    ports = dict.fromkeys(port for port, _ in parts)
    if len(parts) != 2 * len(ports):
        raise InputError(f"Each of the ports {list(ports)} needs a real and an imaginary part; export both.")
    return {port: table.numbers(parts[port, "real"]) + 1j * table.numbers(parts[port, "imaginary"]) for port in ports}


def _probes(columns: Columns, settings: dict[str, float], options: Options) -> tuple[Array, Array]:
    """For each row, the probe's number and its signed θ in degrees."""
    table = columns.table
    numbers: Array
    angles: Array | None
    index = next((i for i, name in enumerate(table.names) if name.lower() in ("probe", "probes")), None)
    if "elevation" in columns.roles:
        stated = np.round(columns.finite("elevation", np.ones(len(table), dtype=bool)), _DIGITS)
        angles, numbers = np.unique(stated, return_inverse=True)
        numbers = numbers + 1
    elif index is not None and (numbers := np.round(table.numbers(index))).min() >= 1:
        columns.used.add(index)
        numbers, angles = numbers.astype(int), None
        if settings.keys() >= {"firstprobeangle", "anglebetweenprobes"}:
            steps = settings["anglebetweenprobes"] * np.arange(numbers.max())
            angles = np.round(np.degrees(settings["firstprobeangle"] + steps), _DIGITS)
        elif numbers.max() == _KNOWN_ARCH.size:
            angles = _KNOWN_ARCH
    else:
        raise InputError(f"An arch's sweep needs an axis Elevation, or Probe from 1, but this one has {table.names}.")
    angles = angles if options.grid is None else _stated_angles(options)
    if angles is None or (options.grid is not None and angles.size != numbers.max()):
        raise InputError(
            f"The angles of the arch's {numbers.max()} probes are not known. Pass them from the first to the last, "
            "as in grid={'theta': '-165:165:15'}."
        )
    return numbers, angles[numbers - 1]


def _stated_angles(options: Options) -> Array | None:
    for name, values in stated_axes(replace(options, units=None)).items():
        if values is not None and (meaning := meaning_of(name)) and meaning.role in ("theta", "elevation"):
            return convert(values, name_and_unit(name)[1], "degree", "grid")
    return None


def _port_angles(ports: list[str], probes: int, options: Options) -> list[float]:
    given = options.polarization if isinstance(options.polarization, Mapping) else {}
    stated = {
        str(port).upper(): _NAMED_ANGLES[str(to)]
        if str(to) in _NAMED_ANGLES
        else as_scalar(to, "degree", "polarization")
        for port, to in given.items()
    }
    example = dict(zip(ports, ("theta", "phi"), strict=False))
    if stated.keys() - set(ports) or set(ports) - (stated or _PORT_ANGLES).keys():
        raise InputError(f"Say what each of the ports {ports} receives, as in polarization={example}, or by angles.")
    if not stated and "1" in ports and probes != _KNOWN_ARCH.size:
        warn(
            "The ports 1 and 2 were taken to lie at +45° and −45° from θ towards φ, as on an arch of 15 probes. The "
            f"samples cannot show that; pass polarization={{'1': 45, '2': -45}} to confirm it, or such as {example}."
        )
    return [(stated or _PORT_ANGLES)[port] for port in ports]


def _signs(frequency: Array, theta: Array, phi: Array, fields: Array) -> Array:
    """For each row, those of the unit vectors of θ and φ: the usual ones, unless the field is smooth only otherwise."""
    sides = {"": theta < -np.inf, "the probes at θ < 0": theta < 0, "the probes at θ ≤ 0": theta <= 0}
    readings = {
        " and ".join(filter(None, (side, component))): np.where(turned[:, None], -1, 1) * [1, -1 if component else 1]
        for side, turned in sides.items()
        for component in ("", "the φ component")
    }
    misfits = {name: pole_misfit(frequency, theta, phi, fields * signs) for name, signs in readings.items()}
    best = min(misfits, key=lambda name: misfits[name])
    if CLEARLY_SMOOTHER * misfits[best] >= misfits[""]:
        return readings[""]
    mirrored = " If the azimuth runs the other way instead, the pattern is mirrored; check a known lobe."
    warn(
        f"The field is smooth over the top of the arch only with the opposite sign for {best}, which was taken."
        + mirrored * ("φ" in best)
    )
    return readings[best]
