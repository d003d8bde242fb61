"""A far field from a table with two angles and two complex components."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._io.options import Options
from xnfft._io.patterns.azimuth import LUDWIG2, from_azimuth_elevation
from xnfft._io.patterns.building import OURS, build_pattern, on_grid, stacked
from xnfft._io.patterns.poles import Convention, as_components, shown_folded
from xnfft._io.positioners import stated_positioner
from xnfft._io.tables.columns import Columns
from xnfft._io.tables.side import read_batch
from xnfft._io.tables.table import Table
from xnfft._io.tables.values import find_series, read_series
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import from_basis
from xnfft._util.types import WAVE_IMPEDANCE, Array
from xnfft._util.units import decibels

_BASES = {
    ("theta", "phi"): "theta-phi",
    ("l3x", "l3y"): "ludwig3",
    ("rhcp", "lhcp"): "circular",
    ("azimuth", "elevation"): LUDWIG2,
    ("x", "y", "z"): "cartesian",
}
_GAINS = ("directivity", "gain", "realized_gain")
_EXTRA = re.compile(rf"({'|'.join(_GAINS)}|(?:copolar_)?uncertainty)\W*dbi?\W*|(valid)")
# Angles in radians have lost their round values in degrees to the printed digits.
_DIGITS_OF_RADIANS = 3
# A pole is taken for one vector if it varies this many times less in one reading than in the other.
_STEADIER = 5.0


def table_pattern(table: Table, options: Options, convention: Convention = OURS, *, gaps: bool = False) -> xr.Dataset:
    """The basis is taken from the columns' names. With ``gaps``, the rows need not fill a grid."""
    columns, every = Columns(table, options), np.ones(len(table), dtype=bool)
    names = next((pair for pair in (("theta", "phi"), ("azimuth", "elevation")) if columns.roles.keys() >= {*pair}), ())
    if not names:
        raise InputError("A far field needs the columns theta and phi, or azimuth and elevation; see columns=.")
    positioner = None if names[0] == "theta" else stated_positioner(options.positioner)
    angles = [_degrees(columns, name) for name in names]
    basis, fields, unit = _fields(columns, options)
    if basis == (LUDWIG2 if positioner is None else "cartesian"):
        raise InputError(f"These components are not read on a grid of {' and '.join(names)}; export Eθ and Eφ.")
    if basis == "cartesian":
        basis, convention = "theta-phi", OURS
        fields = {tone: as_components(values, *angles) for tone, values in fields.items()}
    extras = _extras(columns)
    stated = columns.frequencies(every, options) if None in fields else None
    batch, labels = read_batch(columns, every, [*angles, *([] if stated is None else [stated])])
    columns.report_unused([*angles, *([] if stated is None else [stated])], every)

    def member(chosen: Array) -> xr.Dataset:
        sets = [(tone, chosen, values) for tone, values in fields.items() if tone is not None]
        if stated is not None:
            sets += [(tone, chosen & (stated == tone), fields[None]) for tone in np.unique(stated[chosen])]
        if not chosen.any():
            raise InputError(
                f"The table lacks a combination of {' and '.join(labels)}; save each as a file of its own."
            )
        sets.sort(key=lambda entry: entry[0])
        grids = []
        for _, rows, values in sets:
            places, block = np.flatnonzero(rows), np.column_stack([values, *extras.values()])[rows]
            error = lambda row, cause, places=places: table.error(places[row], cause)  # noqa: E731
            grids.append(on_grid(angles[0][rows], angles[1][rows], block, error, gaps=gaps))
        first, second, values = stacked(grids)
        levels = dict(zip(extras, np.moveaxis(values[..., 2:].real, -1, 0), strict=True))
        listed, own = _in_known_basis(first, second, values[..., :2], replace(convention, basis=basis), options)
        frequencies = [tone for tone, _, _ in sets]
        if positioner is None:
            return _with_levels(build_pattern(frequencies, first, second, listed, unit, own), levels)
        theta, phi, found = from_azimuth_elevation(positioner, first, second, listed, own)
        levels = {name: _following(grid, listed, found) for name, grid in levels.items() if name in _GAINS}
        return _with_levels(build_pattern(frequencies, theta, phi, found, unit), levels)

    members = [member(batch == place) for place in range(int(np.prod([axis.size for axis in labels.values()])))]
    return _batched(members, labels)


def _degrees(columns: Columns, role: str) -> Array:
    values = columns.finite(role, np.ones(len(columns.table), dtype=bool))
    return np.round(values, _DIGITS_OF_RADIANS) if columns.unit(columns.roles[role]) == "radian" else values


def _fields(columns: Columns, options: Options) -> tuple[str, dict[float | None, Array], str]:
    """The basis; the electric field's components by the frequency in their names, if any; and their unit."""
    series = find_series(columns, options)
    letter, present = next(iter(series))[0][:1], {component[1:] for component, _ in series}
    axes = next((axes for axes in _BASES if present >= set(axes)), None)
    if axes is None or any((letter + axis, tone) not in series for axis in axes for _, tone in series):
        raise InputError(
            "A far field needs two components with their phases, such as the columns Re(Etheta), Im(Etheta), Re(Ephi) "
            f"and Im(Ephi); the table has {columns.table.names[:12]}. Export those, or name them with columns=."
        )
    fields: dict[float | None, Array] = {}
    units: set[str] = set()
    for tone in {tone for _, tone in series}:
        values, own = zip(*(read_series(columns, series[letter + axis, tone]).linear() for axis in axes), strict=True)
        if not all(map(np.iscomplexobj, values)):
            raise InputError("The far field's components have no phase; export it too, or real and imaginary parts.")
        fields[tone] = np.stack(values, axis=1)
        units.update(own)
    if len(units) > 1:
        raise InputError(f"The field's columns have different units ({sorted(units)}); give them one.")
    unit = units.pop()
    if letter != "h" and unit not in ("A", "A/m"):
        return _BASES[axes], fields, unit
    if _BASES[axes] not in ("theta-phi", "ludwig3"):
        raise InputError(
            "A magnetic far field is read in θ and φ or Ludwig 3 components only; export the electric one."
        )
    # In the far field, E = η H × r.
    fields = {tone: WAVE_IMPEDANCE * values[:, ::-1] * [1, -1] for tone, values in fields.items()}
    return _BASES[axes], fields, {"A": "V", "A/m": "V/m"}.get(unit, unit)


def _extras(columns: Columns) -> dict[str, Array]:
    extras = {}
    for index in columns.unknown:
        found = _EXTRA.fullmatch(columns.table.names[index].strip().lower())
        if found and (name := found[1] or found[2]) not in extras:
            extras[name] = columns.table.numbers(index)
            columns.used.add(index)
    return extras


def _with_levels(ds: xr.Dataset, levels: dict[str, Array]) -> xr.Dataset:
    for name, grid in levels.items():
        ds[name] = (GRID, grid > 0, {"units": "1"}) if name == "valid" else (GRID, grid, {"units": "dB"})
    return ds


def _following(levels: Array, listed: Array, found: Array) -> Array:
    """A gain on the new grid. It differs from the field's level by a constant, which is surest at the peak."""
    old, new = (decibels(np.linalg.norm(fields, axis=-1)) for fields in (listed, found))
    offsets = [own.flat[np.nanargmax(field)] - np.nanmax(field) for own, field in zip(levels, old, strict=True)]
    return new + np.reshape(offsets, (-1, 1, 1))


def _in_known_basis(
    theta: Array, phi: Array, fields: Array, convention: Convention, options: Options
) -> tuple[Array, Convention]:
    """Circular components may be built on Ludwig 3, as our "circular" is, or on θ and φ."""
    if convention.basis != "circular":
        return fields, convention
    built_on = options.circular or (None if options.positioner else _circular_base(theta, phi, fields))
    if built_on is None:
        raise InputError(
            "The file does not show what its left- and right-hand components are built on. "
            "Pass circular='ludwig3' or circular='theta-phi'."
        )
    check_choice(built_on, ("ludwig3", "theta-phi"), "circular=")
    if built_on == "ludwig3":
        return fields, convention
    return from_basis(fields, "circular", np.zeros(1)), replace(convention, basis="theta-phi")


def _circular_base(theta: Array, phi: Array, fields: Array) -> str | None:
    """Ludwig 3 components pass smoothly through θ = 0. Those on θ and φ turn with φ, and change sign across it."""
    if not (phi % 360).any() and theta[0] >= 0:
        return "ludwig3"
    peak, pole = np.nanmax(np.abs(fields)), np.nan_to_num(fields[:, theta == 0])
    # On a null, the pole's row is noise.
    if pole.size and np.abs(pole).max() > 0.03 * peak:
        turned = pole * np.exp(1j * np.radians(phi)[:, None] * [1, -1])
        own, other = (np.linalg.norm(values - values.mean(axis=2, keepdims=True)) for values in (pole, turned))
        if max(own, other) > _STEADIER * min(own, other) + 1e-6 * peak:
            return "ludwig3" if own < other else "theta-phi"
    near, far = np.nonzero(np.round(phi - phi[:, None], 6) % 360 == 180)
    outward, off_axis = theta >= 0, theta > 0
    cuts = np.concatenate([fields[:, off_axis][:, ::-1][:, :, far], fields[:, outward][:, :, near]], axis=1)
    angles = np.concatenate([-theta[off_axis][::-1], theta[outward]])
    # Only the pole at θ = 0 tells; Ludwig 3 is not smooth at the other.
    front = np.abs(angles) <= 90
    jumps = shown_folded(angles[front], cuts[:, front].swapaxes(0, 1)) if near.size else None
    return None if jumps is None else "theta-phi" if jumps else "ludwig3"


def _batched(members: list[xr.Dataset], labels: dict[str, xr.Variable]) -> xr.Dataset:
    if any("valid" in ds for ds in members):
        members = [ds if "valid" in ds else ds.assign(valid=ds["e_theta"].notnull().drop_attrs()) for ds in members]
    for name, axis in reversed(labels.items()):
        runs = [members[start : start + axis.size] for start in range(0, len(members), axis.size)]
        try:
            members = [xr.concat(run, name, join="exact").assign_coords({name: axis}) for run in runs]
        except ValueError:
            raise InputError(f"The angles or frequencies change with {name}; save each as a file of its own.") from None
    return members[0]
