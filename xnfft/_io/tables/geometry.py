"""Positions and directions of a table's rows, in whichever coordinates it uses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xnfft._errors import InputError, check_choice
from xnfft._geometry.directions import angles_of, spherical_frame
from xnfft._io.options import Options
from xnfft._io.tables.columns import Columns
from xnfft._types import Array
from xnfft._units import as_vector

AXES = ("x", "y", "z", "r", "rho", "theta", "phi")


@dataclass(frozen=True)
class Places:
    """``keys`` are the file's own coordinates, which tell points apart even at a pole. Angles are in radians.

    A polarization angle turns from the first of the ``tangents`` to the second.
    """

    points: Array
    keys: list[Array]
    theta: Array | None
    phi: Array | None
    tangents: tuple[str, str]

    def direction(self, name: Any, argument: str) -> Array:
        """A vector for each row, from a name such as "theta" or "-z", or from one vector."""
        if not isinstance(name, str):
            return np.broadcast_to(as_vector(name, "1", argument), self.points.shape)
        axis = axis_name(name.lstrip("+-"))
        check_choice(axis, AXES, f"{argument}=")
        sign = -1.0 if name.startswith("-") else 1.0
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


def read_places(columns: Columns, used: Array, options: Options) -> Places:
    """The places of the used rows."""
    roles = columns.roles

    def read(role: str, meaning: str) -> Array:
        if role in roles:
            return columns.finite(role, used)
        return np.full(used.sum(), options.stated_distance(meaning))

    if "x" in roles or "y" in roles:
        if missing := [axis for axis in "xy" if axis not in roles]:
            raise InputError(f"There is no column {missing[0]}; name it with columns=.")
        x, y, z = (read(axis, "the distance z of the scan plane from the antenna") for axis in "xyz")
        return Places(np.stack([x, y, z], axis=1), [z, y, x], None, None, ("x", "y"))
    phi = np.radians(columns.finite("phi", used))
    radial = "rho" if "rho" in roles else "r"
    if radial in roles and options.distance is not None and ("theta" in roles or "z" in roles):
        raise InputError("The file states the scan's radius; leave distance= out, or drop that column with columns=.")
    if "theta" in roles:
        theta, radius = np.radians(columns.finite("theta", used)), read(radial, "the radius of the scan sphere")
        points = radius[:, None] * spherical_frame(theta, phi)[0]
        return Places(points, [radius, theta, phi], theta, phi, ("theta", "phi"))
    if "z" not in roles and radial not in roles:
        raise InputError("phi needs theta (a sphere), z (a cylinder) or rho (a plane) beside it; see columns=.")
    rho, z = read(radial, "the radius of the scan cylinder"), read("z", "the distance z of the scan plane")
    points = np.stack([rho * np.cos(phi), rho * np.sin(phi), z], axis=1)
    return Places(points, [rho, z, phi], None, phi, ("phi", "z") if "z" in roles else ("rho", "phi"))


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
    return vectors


def labelled_polarizations(columns: Columns, used: Array, places: Places, options: Options) -> tuple[Array, Array]:
    """Vectors from a column of names or of angles, and a key that orders them."""
    index, table = columns.roles["polarization"], columns.table
    if not isinstance(options.polarization, Mapping) and table.columns[index].dtype.kind in "fiu":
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
