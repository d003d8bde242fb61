"""A solution of Dask arrays, with one task for each set of frequencies that may be coherent."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xnfft._datasets.campaign import DIMS, Campaign, read_campaign, read_frequencies
from xnfft._datasets.schema import flatten, structure_faults
from xnfft._datasets.solution import PADDED_DIMS, Radiator
from xnfft._forward.geometry.coverage import BlindCones
from xnfft._retrieval.assemble import (
    LEAST_SIZES,
    completed,
    fixed_labels,
    give_warnings,
    group_labels,
    joined,
    numbering,
    piece_of,
)
from xnfft._retrieval.cluster import Retrieved, clusters_of, solve_cluster
from xnfft._retrieval.setup.request import Request, screened
from xnfft._retrieval.setup.setup import set_up
from xnfft._retrieval.sharing import Sharing, pilots_among, shared_by
from xnfft._retrieval.workers.executors import active_client, on_dask_worker, one_thread
from xnfft._solvers.result import DRAWS
from xnfft._util.errors import InputError, raise_faults, require, warn
from xnfft._util.progress import silent
from xnfft._util.types import Array
from xnfft._util.units import format_frequency

_DATA = ("magnitude", "phase", "signal", "coherence_group")
_GEOMETRY = (*"xyz", "px", "py", "pz", "nx", "ny", "nz", "aut_size", "aut_center")


def is_lazy(ds: xr.Dataset) -> bool:
    return any(name in ds and "frequency" in ds[name].chunksizes for name in ("magnitude", "signal"))


def lazy_solution(ds: xr.Dataset, request: Request) -> xr.Dataset:
    """From a plain campaign. Only its geometry and its coherence labels are read now."""
    dask, arrays = (require(name, "dask", "A chunked campaign") for name in ("dask", "dask.array"))
    raise_faults(flatten(structure_faults(ds, "campaign")), "The campaign cannot be used")
    ds = ds.copy()
    ds.update({name: _loaded(ds.variables[name]) for name in _GEOMETRY if name in ds})
    campaign = _without_samples(ds)
    template, sizes = _template(campaign, request)
    components = _components(ds)
    swept = {name: ds.variables[name] for name in _DATA if name in ds and "frequency" in ds[name].dims}
    blocks = {name: _by_frequency(variable) for name, variable in swept.items()}
    needed = {*_GEOMETRY, *_DATA, *DIMS, "axis"} - set(swept)
    frame = _loaded(ds.drop_vars(set(ds.variables) - needed))
    outline = {name: (variable.dims, variable.attrs) for name, variable in swept.items()}
    job = _Job(frame, outline, request, sizes, len(components) > 1)
    first, run = (dask.delayed(own, traverse=False, pure=False) for own in (job.pilot, job.run))

    def samples(indices: Array) -> dict[str, list[Any]]:
        return {name: list(own[indices]) for name, own in blocks.items()}

    in_order = sorted(components, key=lambda indices: campaign.frequencies[indices[0]])
    pilots = {int(own[0]): first(own, samples(own), pure=False) for own in pilots_among(in_order, request)}
    shared = dask.delayed(job.shared, traverse=False, pure=False)(
        [pilots[index] for index in sorted(pilots)], pure=False
    )
    tasks = {}
    for indices in components:
        task = run(indices, samples(indices), shared, pilots.get(int(indices[0])), pure=False)
        tasks.update({index: task[place] for place, index in enumerate(indices.tolist())})
    # An array of one object for each frequency, which all variables draw on, keeps the graph small.
    pieces = arrays.concatenate([arrays.from_delayed(tasks[index], (1,), object) for index in sorted(tasks)])
    variables = {name: _drawn(pieces, str(name), template.variables[name], sizes) for name in template.data_vars}
    coords = {"frequency": ("frequency", campaign.frequencies, {"units": "Hz"}), **fixed_labels(template)}
    return completed(xr.Dataset(variables, coords | numbering(sizes), template.attrs), campaign, request)


def _loaded(lazy: Any) -> Any:
    return lazy.compute() if active_client() else lazy.compute(scheduler="synchronous")


def _by_frequency(variable: xr.Variable) -> Array:
    chunks = {dim: 1 if dim == "frequency" else -1 for dim in variable.dims}
    return variable.chunk(chunks).data.to_delayed(optimize_graph=False).reshape(-1)


def _without_samples(ds: xr.Dataset) -> Campaign:
    """The checked geometry. One row of ones stands for the samples, wherever the geometry allows one."""
    first = ds.isel(frequency=slice(1)).drop_vars(["phase", "coherence_group"], errors="ignore")
    lengths = [sum(ds.variables[p + axis] ** 2 for axis in "xyz") for p in ("", "p", "n") if p + "x" in ds]
    placed = np.isfinite(sum(lengths))
    for length in lengths[1:]:
        placed = placed & (length > 0)
    for name in {"magnitude", "signal"} & set(ds.variables):
        variable = first.variables[name]
        ones = xr.Variable(variable.dims, np.ones(variable.shape, np.result_type(variable.dtype, float)))
        first[name] = ones.where(placed).copy()
        first[name].attrs = variable.attrs
    return replace(read_campaign(first), dataset=ds, frequencies=read_frequencies(ds))


def _template(campaign: Campaign, request: Request) -> tuple[xr.Dataset, dict[str, int]]:
    """The variables of a solution at one frequency, and the padded sizes that hold every frequency."""
    sizes, present = dict.fromkeys(PADDED_DIMS, 1) | LEAST_SIZES | {"draw": DRAWS}, campaign.present(0)
    samples = np.zeros(present.size, dtype=complex)
    blank = (samples, samples, samples.astype(np.complex64), ~present)
    for index in range(campaign.frequencies.size):
        setup = set_up(campaign, index, request, present)
        coefficients = np.zeros(sum(basis.size for basis in setup.layout.bases), dtype=complex)
        radiator = Radiator(setup.frequency, setup.layout.parts, coefficients, ground=setup.layout.ground)
        piece = piece_of(campaign, [Retrieved(radiator, *blank)])
        sizes = {dim: max(size, piece.sizes[dim]) for dim, size in sizes.items()}
    return piece.assign(coherence_group=group_labels(campaign)), sizes


def _components(ds: xr.Dataset) -> list[Array]:
    """The frequency indices, in sets that share no coherence group whichever samples turn out to be missing."""
    everything = np.arange(ds.sizes["frequency"])
    if "phase" not in ds and "signal" not in ds:
        return list(everything[:, None])
    if "coherence_group" not in ds:
        return [everything] if "frequency" in ds.attrs.get("coherent_dims", "") else list(everything[:, None])
    if "frequency" not in ds["coherence_group"].dims:
        return [everything]
    labels = _loaded(ds.variables["coherence_group"]).transpose("frequency", ...).values.reshape(everything.size, -1)
    known = ~np.isnan(labels)
    names, columns = np.unique(labels[known], return_inverse=True)
    nodes = everything.size + names.size
    links = sparse.coo_array((known[known], (np.nonzero(known)[0], everything.size + columns)), shape=(nodes, nodes))
    component = connected_components(links, directed=False)[1][everything]
    return [everything[component == number] for number in np.unique(component)]


def _drawn(pieces: Any, name: str, template: xr.Variable, sizes: Mapping[str, int]) -> xr.Variable:
    """One variable of the solution. Text has no known length yet, so it is held as objects."""
    dtype = np.dtype(object) if template.dtype.kind == "U" else template.dtype
    shape = [sizes.get(str(dim), size) for dim, size in template.sizes.items() if dim != "frequency"]
    data = pieces.map_blocks(
        _pick,
        name,
        dtype,
        chunks=(pieces.chunks[0], *((size,) for size in shape)),
        new_axis=list(range(1, template.ndim)),
        meta=np.empty((0,) * template.ndim, dtype),
    )
    return xr.Variable(("frequency", *(d for d in template.dims if d != "frequency")), data, template.attrs).transpose(
        *template.dims
    )


def _pick(block: Array, name: str, dtype: np.dtype) -> Array:
    return block.item()[name].astype(dtype, copy=False)


@dataclass(frozen=True, eq=False)
class _Job:
    """What all tasks share. ``outline`` has the dimensions and attributes of the variables that arrive in blocks."""

    frame: xr.Dataset
    outline: Mapping[str, Any]
    request: Request
    sizes: Mapping[str, int]
    beside_others: bool

    def pilot(self, indices: Array, blocks: Mapping[str, list[Array]]) -> list[xr.Dataset]:
        return self._pieces(self._campaign(indices, blocks), self.request)

    def shared(self, pilots: list[list[xr.Dataset]]) -> Sharing:
        return shared_by([piece for pieces in pilots for piece in pieces])

    def run(
        self,
        indices: Array,
        blocks: Mapping[str, list[Array]],
        shared: Sharing,
        pilot: list[xr.Dataset] | None,
    ) -> list[Array]:
        """For each frequency, an array that holds a dictionary of its variables."""
        campaign, request = self._campaign(indices, blocks), replace(self.request, known=shared.known)
        pieces = pilot if pilot and all(map(shared.upholds, pilot)) else self._pieces(campaign, request)
        piece = joined(pieces, clusters_of(campaign), self.sizes)
        if any(piece.sizes[dim] != size for dim, size in self.sizes.items()):
            raise InputError("The sources depend on which samples are missing. Call .load() on the campaign first.")
        give_warnings(piece, require("distributed", "dask", "A worker").warn if on_dask_worker() else warn)
        piece = piece.assign(coherence_group=group_labels(campaign, indices)).transpose("frequency", ...)
        rows = range(indices.size)
        return [np.array([{name: piece[name].values[row : row + 1] for name in piece.data_vars}]) for row in rows]

    def _campaign(self, indices: Array, blocks: Mapping[str, list[Array]]) -> Campaign:
        ds = self.frame.isel(frequency=indices)
        for name, (dims, attrs) in self.outline.items():
            ds[name] = (dims, np.concatenate(blocks[name], axis=dims.index("frequency")), attrs)
        try:
            return screened(ds, self.request)
        except InputError as error:
            first = format_frequency(read_frequencies(ds)[0])
            raise InputError(f"At {first}, where the frequency indices below begin: {error}") from None

    def _pieces(self, campaign: Campaign, request: Request) -> list[xr.Dataset]:
        with one_thread() if self.beside_others or on_dask_worker() else nullcontext():
            return [self._solve(campaign, cluster, request) for cluster in clusters_of(campaign)]

    def _solve(self, campaign: Campaign, cluster: list[int], request: Request) -> xr.Dataset:
        setups = [set_up(campaign, index, request) for index in cluster]
        results = solve_cluster(campaign, cluster, setups, request, silent)
        return piece_of(campaign, [self._fitted(result) for result in results])

    def _fitted(self, result: Retrieved) -> Retrieved:
        """Within the sizes that were promised: a longer history loses the steps before its last."""
        history, steps = result.history, self.sizes["iteration"]
        history = history if history.size <= steps else np.append(history[: steps - 1], history[-1])
        radiator = replace(result.radiator, cones=fewer_cones(result.radiator.cones, self.sizes["cone"]))
        return replace(result, history=history, radiator=radiator)


def fewer_cones(cones: BlindCones, count: int) -> BlindCones:
    """The widest cones, widened further to cover the rest, so that no blind direction becomes valid."""
    if cones.angles.size <= count:
        return cones
    kept, dropped = np.split(np.argsort(-cones.angles), [count])
    angles = cones.angles[kept]
    for index in dropped:
        reach = np.arccos(np.clip(cones.axes[kept] @ cones.axes[index], -1, 1)) + cones.angles[index]
        nearest = np.argmin(reach - angles)
        angles[nearest] = min(max(angles[nearest], reach[nearest]), np.pi)
    return BlindCones(cones.axes[kept], angles)
