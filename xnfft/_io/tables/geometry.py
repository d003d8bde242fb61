"""Positions and directions of a table's rows, in whichever coordinates it uses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._io.options import Options
from xnfft._io.positioners import positioner_frame, stated_positioner
from xnfft._io.tables.columns import COORDINATES, Columns
from xnfft._util.errors import InputError, check_choice, warn
from xnfft._util.types import Array
from xnfft._util.units import as_vector

AXES = COORDINATES
# A scan is a plane if its depth is below this share of its width and height.
_FLAT = 0.05
# Numbers in a column of polarizations that are as close as this, in degrees, are labels and not angles.
_PORT_NUMBERS = 4


@dataclass(frozen=True)
class Places:
    """``keys`` are the file's own coordinates, which tell points apart even at a pole. Angles are in radians.

    A polarization angle turns from the first of the ``tangents`` to the second. ``turned`` has a positioner's own
    directions, azimuth and elevation.
    """

    points: Array
    keys: list[Array]
    theta: Array | None
    phi: Array | None
    tangents: tuple[str, str]
    turned: Mapping[str, Array] | None = None

    @property
    def is_curved(self) -> bool:
        return self.tangents[0] in ("theta", "phi", "azimuth")

    def direction(self, name: Any, argument: str) -> Array:
        """A vector for each row, from a name such as "theta" or "-z", or from one vector."""
        if not isinstance(name, str):
            return np.broadcast_to(as_vector(name, "1", argument), self.points.shape)
        axis = axis_name(name.lstrip("+-"))
        check_choice(axis, AXES, f"{argument}=")
        sign = -1.0 if name.startswith("-") else 1.0
        if axis in ("azimuth", "elevation"):
            if self.turned is None:
                raise InputError(f"{argument}={name!r} needs a scan over azimuth and elevation.")
            return sign * self.turned[axis]
        if axis in "xyz":
            return np.broadcast_to(sign * np.eye(3)["xyz".index(axis)], self.points.shape)
        theta, phi = angles_of(self.points)
        theta, phi = theta if self.theta is None else self.theta, phi if self.phi is None else self.phi
        if axis == "rho":
            return sign * spherical_frame(np.full_like(phi, np.pi / 2), phi)[0]
        return sign * spherical_frame(theta, phi)[("r", "theta", "phi").index(axis)]


def axis_name(label: str) -> str:
    """The name theta for Eθ, E_theta or THETA, and so on."""
    name = label.lower().replace("θ", "theta").replace("φ", "phi").replace("_", "").strip()
    return name[1:] if name[:1] in ("e", "h") and name[1:] in AXES else name


def plane_normal(points: Array) -> int | None:
    """The axis along which the points hardly spread, though they do along both others."""
    extents = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    least, middle, _ = np.argsort(extents)
    return int(least) if extents[least] < _FLAT * extents[middle] else None


def read_places(columns: Columns, used: Array, options: Options) -> Places:
    """The places of the used rows."""
    roles = columns.coordinates()
    is_round = roles[2] != "z" or (roles[1] == "phi" and "z" in columns.roles)
    if is_round and roles[0] in columns.roles and options.distance is not None:
        raise InputError("The file states the scan's radius; leave distance= out, or drop that column with columns=.")
    first, second, third = (
        columns.finite(role, used) if role in columns.roles else np.full(used.sum(), options.stated_distance(role))
        for role in roles
    )
    if roles[0] == "x":
        points = np.stack([first, second, third], axis=1)
        missing = [index for index, axis in enumerate(roles) if axis not in columns.roles]
        normal = missing[0] if missing else plane_normal(points)
        along, across = (axis for index, axis in enumerate(roles) if index != (2 if normal is None else normal))
        return Places(points, [third, second, first], None, None, (along, across))
    if roles[1] == "azimuth":
        radial, *tangents = positioner_frame(stated_positioner(options.positioner), second, third)
        if isinstance(options.polarization, str) and options.polarization in ("x", "y"):
            warn(
                f"polarization={options.polarization!r} is that axis of the antenna, at every angle. A probe that "
                "stands still while the antenna turns receives polarization='azimuth' or 'elevation'."
            )
        turned = dict(zip(roles[1:], tangents, strict=True))
        return Places(first[:, None] * radial, [first, third, second], None, None, ("azimuth", "elevation"), turned)
    if roles[1] == "theta":
        theta, phi = np.radians(second), np.radians(third)
        return Places(
            first[:, None] * spherical_frame(theta, phi)[0], [first, theta, phi], theta, phi, ("theta", "phi")
        )
    phi = np.radians(second)
    points = np.stack([first * np.cos(phi), first * np.sin(phi), third], axis=1)
    return Places(points, [first, third, phi], None, phi, ("phi", "z") if is_round else ("rho", "phi"))


def read_vectors(columns: Columns, used: Array, prefix: str) -> Array | None:
    """From the columns px, py, pz or nx, ny, nz."""
    names = [prefix + axis for axis in "xyz"]
    if not columns.roles.keys() & names:
        return None
    if missing := [name for name in names if name not in columns.roles]:
        raise InputError(f"There is no column {missing[0]}; a direction needs all of {', '.join(names)}.")
    vectors = np.stack([columns.finite(name, used) for name in names], axis=1)
    if (zero := ~vectors.any(axis=1)).any():
        raise columns.table.error(np.flatnonzero(used)[zero.argmax()], f"({', '.join(names)}) is zero.")
    if np.ptp(np.log2(np.linalg.norm(vectors, axis=1))) > 1:
        warn(f"({', '.join(names)}) was read as a direction, though its length varies. If it is none, see columns=.")
    return vectors


def labelled_polarizations(columns: Columns, used: Array, places: Places, options: Options) -> tuple[Array, Array]:
    """Vectors from a column of names or of angles, and a key that orders them."""
    index, table = columns.take("polarization"), columns.table
    if not isinstance(options.polarization, Mapping) and table.columns[index].dtype.kind in "fiu":
        numbers = np.unique(table.columns[index][used])
        if not columns.meanings[index].unit and 0 < np.ptp(numbers) < _PORT_NUMBERS and not (numbers % 1).any():
            example = dict(zip(numbers.astype(int).tolist(), places.tangents, strict=False))
            raise InputError(
                f"The column {table.names[index]!r} seems to number the polarizations. Say what the numbers mean, "
                f"as in polarization={example}; if they are angles, pass columns={{{index + 1}: 'pol [deg]'}}."
            )
        angles = columns.finite("polarization", used)
        first, second = (places.direction(name, "polarization") for name in places.tangents)
        return np.cos(np.radians(angles))[:, None] * first + np.sin(np.radians(angles))[:, None] * second, angles
    given = options.polarization if isinstance(options.polarization, Mapping) else {}
    known = {name: name for name in AXES} | {axis_name(str(label)): value for label, value in given.items()}

    def code(label: str) -> int:
        if (name := axis_name(label.removesuffix(".0"))) not in known and label:
            raise ValueError(f"is no direction. Say what it means, as in polarization={{{label!r}: 'x'}}.")
        return list(known).index(name) if label else -1

    codes = table.mapped(index, code)
    if (empty := (codes < 0) & used).any():
        raise table.error(int(empty.argmax()), "the polarization is empty.")
    codes, vectors = codes[used], np.empty(places.points.shape)
    for value in np.unique(codes):
        vectors[codes == value] = places.direction(list(known.values())[value], "polarization")[codes == value]
    return vectors, codes
