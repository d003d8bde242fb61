"""The options of methods that need geometry or units, turned into arrays and operators for the solvers."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._datasets.plain import plain_variables
from xnfft._datasets.solution import Radiator, read_solution
from xnfft._forward.geometry.directions import angles_of, fibonacci_directions, normalized, spherical_frame
from xnfft._forward.operators.basis import Engine, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import Setup
from xnfft._solvers.methods.model import fitted_scale
from xnfft._solvers.methods.options import given
from xnfft._solvers.methods.starts import Signal
from xnfft._solvers.methods.table import check_size
from xnfft._util.errors import InputError
from xnfft._util.frequencies import find_frequencies
from xnfft._util.types import Array, Operator
from xnfft._util.units import convert

_NEIGHBOURS = 4
# Central differences of fourth order, as pairs of offset and weight. With the step below they are good to 10⁻⁶.
_STENCIL = ((-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12))
_STEP_RADIANS = 0.03


def method_inputs(
    request: Request, campaign: Campaign, indices: Sequence[int], setups: Sequence[Setup]
) -> dict[str, Any]:
    """All the method's options for one cluster. Those with an entry for each frequency are tuples."""
    assert campaign.samples is not None
    options = given(request.options)
    for setup in setups:
        check_size(request.method, setup.receivers.count, _unknown_count(setup))
    if isinstance(options.get("init"), xr.Dataset):
        radiators = read_solution(options["init"]).radiators
        pairs = zip(indices, setups, strict=True)
        signals = [_carried_over(radiators, setup, campaign.samples[i][setup.present]) for i, setup in pairs]
        options["init"] = Signal(np.concatenate(signals))
    for name in {"init", "source_magnitudes"} & set(options):
        if not isinstance(options[name], str | Signal):
            options[name] = _as_unknowns(options[name], name, setups)
    if "zeros" in options:
        options["zeros"] = tuple(_zero_rows(setup, options["zeros"]) for setup in setups)
    if request.method == "spatial-derivative":
        options |= _derivative_inputs(options, campaign, setups)
    return options


def _unknown_count(setup: Setup) -> int:
    return sum(part.basis.size for part in setup.layout.free)


def _carried_over(radiators: Sequence[Radiator], setup: Setup, data: Array) -> Array:
    """What the probes would read of an earlier solution at its nearest frequency, whatever its sources."""
    radiator = min(radiators, key=lambda radiator: abs(radiator.frequency - setup.frequency))
    bases = radiator.select("total")[0]
    engine = choose_engine(bases, setup.receivers, radiator.k, Engine(), once=True)
    signal = build_operator(bases, setup.receivers, radiator.k, engine) @ radiator.coefficients
    if not np.isfinite(signal).all() or not signal.any():
        raise InputError("The solution given as init has no usable field at this campaign's samples.")
    return signal * fitted_scale(signal, data)


def _as_unknowns(values: Any, name: str, setups: Sequence[Setup]) -> Array:
    """From coefficients, as a solution holds them. One number holds for all."""
    counts = [_unknown_count(setup) for setup in setups]
    scales = np.concatenate([s.layout.coefficients(np.ones(n))[:n] for s, n in zip(setups, counts, strict=True)])
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or (array := array[~np.isnan(array)]).size not in (1, scales.size):
        raise InputError(f"{name} must hold one number, or one for each of the {scales.size} source coefficients.")
    return array / scales


def _zero_rows(setup: Setup, count: Any) -> Operator:
    """Two polarizations at points of a sphere around the scan, where no probe has looked from."""
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"zeros must be True or the number of zero samples; got {count!r}.")
    outline = outline_of(setup.layout.antenna)
    center = (outline.min(axis=0) + outline.max(axis=0)) / 2
    offsets = setup.positions - center
    # One step of the sampling theorem is left between the scan and the zeros.
    step = np.pi / (setup.layout.k * np.linalg.norm(outline - center, axis=1).max() + 5)
    probed = KDTree(normalized(offsets))

    def unseen(total: int) -> Array:
        directions = fibonacci_directions(total)
        return directions[~setup.cones.valid(directions) & (probed.query(directions)[0] > step)]

    total = int(8 * np.pi / step**2)
    directions = unseen(total)
    if count is not True and directions.size:
        directions = unseen(max(1, total * int(count) // (2 * len(directions))))
    if not directions.size:
        raise InputError("zeros adds samples outside an open scan, but this scan leaves no room for them.")
    points = center + np.linalg.norm(offsets, axis=1).max() * directions
    tangents = np.vstack(spherical_frame(*angles_of(directions))[1:])
    gain = np.linalg.norm([setup.receivers.electric, setup.receivers.magnetic]) / np.sqrt(setup.receivers.count)
    return setup.layout.operator(DipoleSet.single(np.tile(points, (2, 1)), gain * tangents), setup.engine)


def _derivative_inputs(options: dict[str, Any], campaign: Campaign, setups: Sequence[Setup]) -> dict[str, Any]:
    if taken := sorted({"derivative_operator", "differences"} & set(options)):
        raise InputError(f"{taken[0]} is for xnfft.solve; retrieve makes it from the campaign's geometry.")
    if "derivatives" not in options:
        return {"differences": tuple(_neighbour_differences(campaign, setup) for setup in setups)}
    measured = [_measured_derivatives(options["derivatives"], campaign, setup) for setup in setups]
    axes = [np.flatnonzero(np.isfinite(values).any(axis=1)) for values in measured]
    if not all(own.size for own in axes):
        raise InputError("derivatives is all NaN at one frequency or more, so there is nothing to fit.")
    return {
        "derivatives": tuple(values[own] for values, own in zip(measured, axes, strict=True)),
        "derivative_operator": tuple(derivative_operator(s, own) for s, own in zip(setups, axes, strict=True)),
    }


def _neighbour_differences(campaign: Campaign, setup: Setup) -> sparse.csr_array:
    """A row for each pair of nearby samples with the same polarization and channel, in radians of their distance."""
    series, found = np.flatnonzero(setup.present) % np.prod(campaign.sampling.shape[1:]), []
    for label in np.unique(series):
        rows = np.flatnonzero(series == label)
        points = setup.positions[rows]
        nearest = KDTree(points).query(points, k=np.arange(min(_NEIGHBOURS + 1, rows.size)) + 1)[1]
        found.append(np.column_stack([np.repeat(rows, nearest.shape[1]), rows[nearest].ravel()]))
    first, second = np.unique(np.sort(np.vstack(found), axis=1), axis=0).T
    distances = setup.layout.k * np.linalg.norm(setup.positions[first] - setup.positions[second], axis=1)
    apart, identity = distances > 1e-6, sparse.eye_array(series.size, format="csr")
    if not apart.any():
        raise InputError("'spatial-derivative' needs samples at several places along the dimension position.")
    return sparse.diags_array(1 / distances[apart]) @ (identity[second[apart]] - identity[first[apart]])


def _measured_derivatives(derivatives: Any, campaign: Campaign, setup: Setup) -> Array:
    """Of shape (axis, sample), in the samples' linear unit per metre."""
    sizes = {"axis": 3, **dict(zip(DIMS[1:], campaign.sampling.shape, strict=True))}
    unit = f"({campaign.unit})/m"
    fault = InputError(
        f"derivatives must be a DataArray of ∂|signal|/∂x, ∂y, ∂z in {unit}, over the campaign's dimensions and axis: "
        f"{sizes}, and the same frequencies. Use NaN for a direction that was not measured."
    )
    if not isinstance(derivatives, xr.DataArray):
        raise fault
    array = plain_variables(derivatives.to_dataset(name="derivatives"))["derivatives"]
    if "frequency" in array.dims and "frequency" in array.coords:
        labels = convert(array["frequency"].values, array["frequency"].attrs.get("units", "Hz"), "Hz", "frequency")
        place = find_frequencies(setup.frequency, labels)
        array = array.isel(frequency=place[place >= 0])
    if array.sizes.get("frequency", 1) != 1 or any(array.sizes.get(dim, 1) != size for dim, size in sizes.items()):
        raise fault
    if set(array.dims) - {"frequency", *sizes}:
        raise fault
    values = array.sortby("axis") if "axis" in array.coords else array
    flat = values.variable.set_dims({"frequency": 1, **sizes}).values.reshape(3, -1)[:, setup.present]
    return convert(flat, array.attrs.get("units", unit), unit, "derivatives")


def derivative_operator(setup: Setup, axes: Array) -> Operator:
    """The operator of Paulus (2.48), for the given Cartesian axes in turn.

    Each probe is replaced by a stencil of displaced copies, so that it serves every source model, probe and engine.
    """
    probes, step = setup.receivers, _STEP_RADIANS / setup.layout.k
    copies = [(place, np.eye(3)[axis] * offset, w) for place, axis in enumerate(axes) for offset, w in _STENCIL]
    stencil = DipoleSet(
        np.vstack([probes.positions + step * shift for _, shift, _ in copies]),
        np.vstack([probes.electric * weight / step for *_, weight in copies]),
        np.vstack([probes.magnetic * weight / step for *_, weight in copies]),
        np.concatenate([probes.owner + place * probes.count for place, *_ in copies]),
        probes.count * len(axes),
    )
    return setup.layout.operator(stencil, replace(setup.engine, accuracy=setup.engine.accuracy * _STEP_RADIANS))
