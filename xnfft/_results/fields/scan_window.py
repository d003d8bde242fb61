"""The directions in which an antenna's power leaves through its scan."""

import numpy as np
import xarray as xr

from xnfft._datasets.solution import Radiator, Solution
from xnfft._forward.geometry.coverage import NO_CONES, BlindCones, missed_cones
from xnfft._forward.operators.basis import outline_of
from xnfft._results.fields.near_field import in_metres
from xnfft._util.types import Array


def scan_windows(solution: Solution) -> list[BlindCones]:
    """For each frequency, the cones in which a ray from the middle of the antenna misses the scan.

    They are narrower than the blind cones, in which a ray from any point of it does. A solution that has lost its
    positions has only those.
    """
    ds = solution.dataset
    if not set("xyz") <= ds.variables.keys():
        return [radiator.cones for radiator in solution.radiators]
    windows: list[BlindCones] = []
    latest: tuple[Array, BlindCones] = np.empty(0), NO_CONES
    for index, radiator in enumerate(solution.radiators):
        if not radiator.cones.angles.size:
            windows.append(NO_CONES)
            continue
        rays = _rays(ds[[name for name in ("x", "y", "z", "signal", "aut_center") if name in ds]], index, radiator)
        if not np.array_equal(rays, latest[0]):
            latest = rays, missed_cones(rays)
        windows.append(latest[1])
    return windows


def _rays(ds: xr.Dataset, index: int, radiator: Radiator) -> Array:
    """From the middle of the antenna to each place that has a sample. Over a ground, also to its image."""
    ds = ds.isel(frequency=index, missing_dims="ignore")
    taken = xr.broadcast(*(ds[name] for name in "xyz"), ds.get("signal", xr.DataArray(0)).notnull())[-1]
    taken = taken.any([dim for dim in taken.dims if all(dim not in ds[name].dims for name in "xyz")])
    columns = [in_metres(ds[name]).set_dims(taken.sizes).values[taken.values] for name in "xyz"]
    positions = np.stack(columns, axis=1)
    positions = positions[np.isfinite(positions).all(axis=1)]
    if radiator.ground is not None:
        positions = np.vstack([positions, radiator.ground.mirrored(positions)])
    if "aut_center" in ds.variables:
        return positions - in_metres(ds["aut_center"]).values
    outline = outline_of(radiator.select("antenna")[0])
    return positions - (outline.min(axis=0) + outline.max(axis=0)) / 2
