"""Cartesian positions and polarizations for a campaign that states a positioner's own coordinates."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array
from xnfft._util.units import convert

_RADII = ("r", "radius", "rho")
# Label of a polarization: its direction, given θ and φ.
_DIRECTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "x": lambda theta, phi: np.array([1.0, 0.0, 0.0]),
    "y": lambda theta, phi: np.array([0.0, 1.0, 0.0]),
    "z": lambda theta, phi: np.array([0.0, 0.0, 1.0]),
    "r": lambda theta, phi: spherical_frame(theta, phi)[0],
    "rho": lambda theta, phi: spherical_frame(np.array(np.pi / 2), phi)[0],
    "theta": lambda theta, phi: spherical_frame(theta, phi)[1],
    "phi": lambda theta, phi: spherical_frame(theta, phi)[2],
}


def with_cartesian(ds: xr.Dataset) -> xr.Dataset:
    """With x, y, z from θ, φ and a radius (or φ, a radius and z), and px, py, pz from the polarizations' labels."""
    names = ds.variables.keys()
    if not names.isdisjoint(("e_theta", "coefficients")):
        return ds
    radius = next((name for name in _RADII if name in names), None)
    if names.isdisjoint("xy") and "phi" in names and radius and ("theta" in names) != ("z" in names):
        theta = _angle(ds, "theta") if "theta" in names else xr.Variable((), np.pi / 2)
        distance, theta, phi = _together(_read(ds, radius, "m"), theta, _angle(ds, "phi"))
        points = distance.values[..., None] * spherical_frame(theta.values, phi.values)[0]
        missing = enumerate("xy" if "z" in names else "xyz")
        ds = ds.assign_coords({axis: (phi.dims, points[..., index], {"units": "m"}) for index, axis in missing})
    if names.isdisjoint(("px", "py", "pz")) and {"polarization", *"xyz"} <= ds.variables.keys():
        ds = ds.assign_coords(_polarizations(ds))
    return ds


def points_down(variable: xr.Variable) -> bool:
    """Whether it has the CF attribute of an axis that counts downwards."""
    return str(variable.attrs.get("positive")).strip().lower() == "down"


def with_z_up(ds: xr.Dataset) -> xr.Dataset:
    """A campaign whose z counts downwards, with z and all that lies along it negated."""
    z = ds.variables.get("z")
    if z is None or not points_down(z) or z.dtype.kind not in "fiu" or "coefficients" in ds.variables:
        return ds
    signs = {name: xr.Variable((), -1.0) for name in ("z", "pz", "nz")}
    if ds.sizes.get("axis") == 3:
        labels = [str(label).lower() for label in ds["axis"].values]
        signs["aut_center"] = xr.Variable(
            "axis", np.where(np.array(labels if "z" in labels else [*"xyz"]) == "z", -1, 1)
        )
    turned = {}
    for name, sign in signs.items():
        own = ds.variables.get(name)
        if own is not None and own.dtype.kind in "fiu" and str(own.attrs.get("positive")).lower() != "up":
            attrs = own.attrs | ({"positive": "up"} if "positive" in own.attrs else {})
            turned[name] = xr.Variable(own.dims, (own.to_base_variable() * sign + 0.0).data, attrs)
    warn(
        f'z has positive="down", so {", ".join(turned)} were negated along it, to make z point up. If x, y and that '
        "z are right-handed as they stand, this mirrors the antenna; then delete the attribute, or negate y as well."
    )
    coords = {name: own for name, own in turned.items() if name in ds.coords}
    return ds.assign_coords(coords).assign({name: own for name, own in turned.items() if name not in coords})


def _polarizations(ds: xr.Dataset) -> dict[str, xr.Variable]:
    given = ds.variables["polarization"]
    labels = [str(label).lower() for label in given.values.reshape(-1)]
    if not labels or not set(labels) <= _DIRECTIONS.keys():
        return {}
    if set(labels) <= set("xyz"):
        theta = phi = xr.Variable((), 0.0)
    else:
        x, y, z = _together(*(_read(ds, axis, "m") for axis in "xyz"))
        found = dict(zip(("theta", "phi"), angles_of(np.stack([x, y, z], axis=-1)), strict=True))
        # The stated angles tell the directions at a pole, and where θ is negative.
        theta, phi = _together(*(_angle(ds, n) if n in ds.variables else xr.Variable(x.dims, found[n]) for n in found))
    vectors = np.stack([np.broadcast_to(_DIRECTIONS[n](theta.values, phi.values), (*phi.shape, 3)) for n in labels])
    vectors = vectors.reshape(*given.shape, *phi.shape, 3)
    if not set(given.dims).isdisjoint(phi.dims):
        return {}
    dims = (*given.dims, *phi.dims)
    return {f"p{axis}": xr.Variable(dims, vectors[..., index], {"units": "1"}) for index, axis in enumerate("xyz")}


def _read(ds: xr.Dataset, name: str, unit: str) -> xr.Variable:
    variable = ds.variables[name]
    if "units" not in variable.attrs:
        raise InputError(f"{name} has no units attribute; give it one, such as {unit!r}.")
    return xr.Variable(variable.dims, convert(variable.values, variable.attrs["units"], unit, name))


def _angle(ds: xr.Dataset, name: str) -> xr.Variable:
    return _read(ds, name, "degree") * (np.pi / 180)


def _together(*variables: xr.Variable) -> list[xr.Variable]:
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    return [variable.set_dims(sizes) for variable in variables]
