"""Several datasets as one."""

from collections.abc import Callable, Iterable
from itertools import combinations, pairwise

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch, batch_dims, over_batch
from xnfft._datasets.campaign import DIMS, Campaign, read_campaign, read_frequencies
from xnfft._datasets.pattern import read_pattern
from xnfft._datasets.plain import like, plain, restore_dim
from xnfft._datasets.schema import kind_of, schema_name
from xnfft._datasets.solution import read_solution
from xnfft._io.tables.samples import ranks, squeezed
from xnfft._util.errors import InputError
from xnfft._util.frequencies import distinct_frequencies
from xnfft._util.types import Array
from xnfft._util.units import convert, format_frequency

_GEOMETRY = ("x", "y", "z", "px", "py", "pz", "nx", "ny", "nz")
_DATA = ("magnitude", "phase", "signal")


def join(datasets: Iterable[xr.Dataset], *, coherent: bool = False) -> xr.Dataset:
    """Join campaigns that hold other planes, polarizations or frequencies of one antenna.

    Units and time conventions may differ. Patterns and solutions join along frequency.

    Parameters
    ----------
    datasets
        Datasets of one kind.
    coherent
        Whether the campaigns share one phase reference, so that their ``coherent_dims`` or their labels in
        ``coherence_group`` hold across all of them. By default no phase is compared between two campaigns.

    Examples
    --------
    >>> import xnfft
    >>> near, far = (
    ...     xnfft.campaign(
    ...         frequency="10 GHz", position=[[0, 0, z], [0.01, 0, z]], polarization=[1, 0, 0], signal=[1, 1j]
    ...     )
    ...     for z in (0.1, 0.2)
    ... )
    >>> xnfft.join([near, far]).coherence_group.values.ravel()
    array([0, 0, 1, 1])
    """
    given = [datasets] if isinstance(datasets, xr.Dataset) else list(datasets)
    if not given or not all(isinstance(ds, xr.Dataset) for ds in given):
        raise InputError("join needs a list of datasets; to join files, pass their paths to open_dataset.")
    kinds = {kind_of(ds) or "campaign" for ds in given}
    if len(kinds) > 1:
        raise InputError(f"A {' and a '.join(sorted(kinds))} cannot be joined; give datasets of one kind.")
    if len(given) == 1:
        return given[0].copy()
    kind = kinds.pop()

    def join_members(*parts: xr.Dataset) -> xr.Dataset:
        if kind == "campaign":
            return like(_join_campaigns([read_campaign(ds, need_data=False) for ds in parts], coherent), parts[0])
        return like(_join_frequencies(list(parts), kind), parts[0])

    _check_batches(given)
    return over_batch(join_members, *given)


def _check_batches(given: list[xr.Dataset]) -> None:
    batches = [{str(member) for member in Batch(ds).members} for ds in given]
    if any(members != batches[0] for members in batches):
        dims = ", ".join(sorted({str(dim) for ds in given for dim in batch_dims(ds)}))
        raise InputError(
            f"The datasets differ in {dims}. Select the same in each, or put them together with xr.concat."
        )


def _concat(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    for name in {name for part in parts for name in part.variables}:
        units = {part[name].attrs.get("units") for part in parts if name in part.variables}
        if len(units) > 1:
            raise InputError(f"{name} has the units {sorted(map(str, units))}; convert to one of them before joining.")
    try:
        return xr.concat(
            parts,
            dim,
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
            combine_attrs="drop_conflicts",
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"The datasets cannot be joined along {dim}: {error}. Drop what differs.") from error


def _join_frequencies(given: list[xr.Dataset], kind: str) -> xr.Dataset:
    parts = [read_pattern(ds) if kind == "pattern" else read_solution(ds).dataset for ds in given]
    parts = [ds.assign_coords(frequency=("frequency", read_frequencies(ds), {"units": "Hz"})) for ds in parts]
    values, counts = np.unique(np.concatenate([ds["frequency"].values for ds in parts]), return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"Each {kind} must have other frequencies, but {format_frequency(values[counts.argmax()])} repeats."
        )
    if kind == "pattern" and not all(ds[name].equals(parts[0][name]) for ds in parts for name in ("theta", "phi")):
        raise InputError("The patterns have different angles; open them one by one.")
    if kind == "pattern" and any("valid" in ds for ds in parts):
        parts = [ds if "valid" in ds else ds.assign(valid=ds["e_theta"].notnull().drop_attrs()) for ds in parts]
    return _concat(parts, "frequency").sortby("frequency")


def _join_campaigns(campaigns: list[Campaign], coherent: bool) -> xr.Dataset:
    _check_alike(campaigns, coherent)
    layouts = {tuple(c.dataset[n].attrs["units"] if n in c.dataset else None for n in _DATA) for c in campaigns}
    known = distinct_frequencies(np.concatenate([campaign.frequencies for campaign in campaigns]))
    labelled = coherent and "coherence_group" in campaigns[0].dataset
    parts, first_group = [], 0
    for campaign in campaigns:
        part = _uniform(campaign, same_layout=len(layouts) == 1)
        nearest = known[np.abs(campaign.frequencies[:, None] - known).argmin(axis=1)]
        if np.unique(nearest).size < nearest.size:
            nearest = campaign.frequencies
        if not labelled:
            groups = first_group + ranks(campaign.groups.reshape(-1))
            part["coherence_group"] = (DIMS, groups.reshape(-1, *campaign.sampling.shape), {"units": "1"})
            first_group = groups.max() + 1
        parts.append(part.assign_coords(frequency=("frequency", nearest, {"units": "Hz"})))

    parts = _merged(parts, "frequency", lambda a, b: _same(a, b, _GEOMETRY) and not _shares_frequency(a, b))
    parts = _merged(parts, "polarization", _other_polarization)
    sizes = {dim: max(part.sizes[dim] for part in parts) for dim in DIMS[2:]}
    parts = [_padded(part, sizes) for part in _in_one_time(parts)]
    joined = _tidied(_concat(parts, "position").sortby("frequency"), campaigns)
    if labelled:
        return joined
    if coherent or not {"phase", "signal"} & joined.data_vars.keys():
        return joined.drop_vars("coherence_group")
    return _with_simplest_coherence(joined)


def _check_alike(campaigns: list[Campaign], coherent: bool) -> None:
    def differ(what: Callable[[Campaign], object]) -> bool:
        return len({what(campaign) for campaign in campaigns}) > 1

    if differ(lambda c: c.samples is None):
        raise InputError("A planned scan cannot be joined with a measured one.")
    if differ(lambda c: c.unit):
        units = ", ".join(sorted({campaign.unit for campaign in campaigns}))
        raise InputError(f"The samples measure different things (as amplitudes: {units}). Bring them to one scale.")
    if differ(lambda c: c.sampling.boresights is None):
        raise InputError("Only some campaigns have nx, ny and nz; add them to all, or drop them.")
    if coherent and differ(lambda c: "coherence_group" in c.dataset or frozenset(_coherent_dims(c.dataset))):
        raise InputError("Coherent campaigns must all have coherence_group, or all the same coherent_dims.")
    boxes = [np.array([c.box.size, c.box.center]) for c in campaigns if c.box is not None]
    if not all(np.allclose(box, boxes[0], rtol=1e-6, atol=1e-9) for box in boxes):
        raise InputError("The campaigns have different aut_size or aut_center; give them one box.")


def _coherent_dims(ds: xr.Dataset) -> list[str]:
    return ds.attrs.get("coherent_dims", " ".join(DIMS[1:])).replace(",", " ").split()


def _uniform(campaign: Campaign, same_layout: bool) -> xr.Dataset:
    """With all four dimensions, in metres and exp(+jωt), and with every variable along them as a data variable."""
    ds = restore_dim(plain(campaign.dataset), "frequency", _DATA)
    ds = ds.drop_vars(["aut_size", "aut_center"], errors="ignore")
    ds = ds.drop_vars("position") if "position" in ds.coords and ds["position"].dtype.kind == "O" else ds
    # Labels of these dimensions would repeat, so they become ordinary variables until the end.
    ds = ds.rename_vars({dim: f"_{dim}" for dim in DIMS[1:] if dim in ds.variables})
    ds = ds.drop_indexes([name for name in ds.indexes if str(name).startswith("_")]).reset_coords()
    sizes = dict(zip(DIMS, (campaign.frequencies.size, *campaign.sampling.shape), strict=True))
    for name in ds.data_vars.keys() & {*_GEOMETRY, *_DATA, "coherence_group"}:
        own = {dim: sizes[dim] for dim in (DIMS[1:] if name in _GEOMETRY else DIMS)}
        variable = ds.variables[name].set_dims(own).copy()
        if name in _GEOMETRY:
            variable = (
                variable.copy(data=convert(variable, variable.attrs["units"], "m", name))
                if len(name) == 1
                else variable
            )
            variable.attrs["units"] = "m" if len(name) == 1 else "1"
        ds[name] = variable
    if ds.attrs.get("time_convention") == "-jwt":
        for name in ds.data_vars.keys() & {"phase", "signal"}:
            ds[name] = ds[name].copy(data=-ds[name].values if name == "phase" else ds[name].values.conj())
    if not same_layout and campaign.samples is not None:
        samples = campaign.samples.reshape(tuple(sizes.values()))
        has_phase = ds["phase"].notnull().values if "phase" in ds else "signal" in ds
        ds = ds.drop_vars(_DATA, errors="ignore").assign(magnitude=(DIMS, np.abs(samples), {"units": campaign.unit}))
        if np.any(has_phase):
            ds["phase"] = (DIMS, np.where(has_phase, np.angle(samples, deg=True), np.nan), {"units": "degree"})
    return ds.assign_attrs(nfft_schema=schema_name("campaign"), time_convention="+jwt")


def _same(a: xr.Dataset, b: xr.Dataset, names: Iterable[str]) -> bool:
    def close(x: Array, y: Array) -> bool:
        return x.shape == y.shape and np.allclose(x, y, rtol=0, atol=1e-12, equal_nan=True)

    return all(close(a[name].values, b[name].values) for name in names if name in a)


def _shares_frequency(a: xr.Dataset, b: xr.Dataset) -> bool:
    return bool(np.intersect1d(a["frequency"], b["frequency"]).size)


def _other_polarization(a: xr.Dataset, b: xr.Dataset) -> bool:
    first = [ds.isel(polarization=0) for ds in (a, b)]
    return _same(first[0], first[1], "xyz") and not _same(first[0], first[1], _GEOMETRY)


def _merged(parts: list[xr.Dataset], dim: str, fits: Callable[[xr.Dataset, xr.Dataset], bool]) -> list[xr.Dataset]:
    """The parts, with those that fit each other joined along a dimension."""
    families: list[list[xr.Dataset]] = []
    for part in parts:
        family = next((family for family in families if all(fits(member, part) for member in family)), None)
        families.append([part]) if family is None else family.append(part)
    return [family[0] if len(family) == 1 else _joined_family(family, dim) for family in families]


def _joined_family(family: list[xr.Dataset], dim: str) -> xr.Dataset:
    # A position has one time, that of its first visit.
    timed = [part for part in family if _is_timed(part)]
    shared = {"time": timed[0].variables["time"]} if timed else {}
    if dim == "frequency":
        shared |= {name: family[0].variables[name] for name in _GEOMETRY if name in family[0]}
    return _concat([part.drop_vars(shared, errors="ignore") for part in family], dim).assign(shared)


def _is_timed(part: xr.Dataset) -> bool:
    return "time" in part and part["time"].dims == ("position",)


def _in_one_time(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Scans that follow each other, with times on one scale. If they have none in common, only their order is kept."""
    if len(parts) < 2 or not any(map(_is_timed, parts)):
        return parts
    times = [part.variables["time"] if _is_timed(part) else None for part in parts]
    scales = {
        None if time is None else (time.dtype.kind in "Mm" and time.dtype.kind, time.attrs.get("units"))
        for time in times
    }
    known = [time for time in times if time is not None]
    if len(scales) == 1 and known[0].dtype.kind not in "fium":
        return parts
    if len(scales) > 1 or (known[0].attrs.get("units", "1") == "1" and known[0].dtype.kind != "m"):
        orders = [
            np.arange(part.sizes["position"]) if time is None else ranks(time.values)
            for part, time in zip(parts, times, strict=True)
        ]
        known = [xr.Variable("position", order, {"units": "1"}) for order in orders]
    spans = sorted((time.min().values, time.max().values) for time in known)
    if any(later[0] <= earlier[1] for earlier, later in pairwise(spans)):
        # Each scan counts from its own start, so it is put one mean step behind the one before it.
        for index in range(1, len(known)):
            before, own = known[index - 1], known[index]
            step = (before.max() - before.min()) / max(before.size - 1, 1) if before.size > 1 else before.dtype.type(1)
            known[index] = own.copy(data=(own - own.min() + before.max() + step).values)
    return [part.assign(time=time) for part, time in zip(parts, known, strict=True)]


def _padded(part: xr.Dataset, sizes: dict[str, int]) -> xr.Dataset:
    gaps = {dim: (0, size - part.sizes[dim]) for dim, size in sizes.items() if size > part.sizes[dim]}
    return part.pad(gaps, keep_attrs=True) if gaps else part


def _tidied(joined: xr.Dataset, campaigns: list[Campaign]) -> xr.Dataset:
    """Undo the broadcasting, and put back the labels and the box."""
    joined = joined.transpose(*DIMS, ...)
    for name, variable in list(joined.data_vars.variables.items()):
        original = str(name).removeprefix("_") if str(name)[1:] in DIMS else name
        if name in _GEOMETRY:
            joined[name] = squeezed(variable, keep=("position",) if len(str(name)) == 1 else ())
        elif name not in (*_DATA, "coherence_group"):
            own = {dim for c in campaigns if original in c.dataset.variables for dim in c.dataset[original].dims}
            for dim in set(variable.dims) - own:
                if variable.broadcast_equals(variable[{dim: 0}]):
                    joined[name] = variable = variable[{dim: 0}]
    joined = joined.rename_vars({f"_{d}": d for d in DIMS[1:] if f"_{d}" in joined and joined[f"_{d}"].dims == (d,)})
    joined = joined.rename_vars({f"_{dim}": f"{dim}_label" for dim in DIMS[1:] if f"_{dim}" in joined})
    coords = {name for campaign in campaigns for name in campaign.dataset.coords} | set(_GEOMETRY)
    joined = joined.set_coords([name for name in joined.data_vars if name in coords])
    joined = joined.assign_coords({dim: joined.variables[dim] for dim in DIMS[1:] if dim in joined.variables})
    box = next((campaign.box for campaign in campaigns if campaign.box is not None), None)
    return joined if box is None else with_box(joined, box.size, box.center)


def with_box(ds: xr.Dataset, size: Array, center: Array) -> xr.Dataset:
    ds = ds.sortby("axis") if "axis" in ds.coords else ds
    box = {name: ("axis", np.array(v), {"units": "m"}) for name, v in (("aut_size", size), ("aut_center", center))}
    return ds.drop_vars(list(box), errors="ignore").assign_coords({"axis": list("xyz"), **box})


def _with_simplest_coherence(joined: xr.Dataset) -> xr.Dataset:
    """``coherent_dims`` in place of the labels, where it says the same."""
    labels = joined["coherence_group"].values
    present = ~np.isnan(labels)
    groups = ranks(labels[present])
    bare = joined.drop_vars("coherence_group")
    for dims in (dims for count in range(len(DIMS), 0, -1) for dims in combinations(DIMS, count)):
        if "frequency" in dims and joined.sizes["frequency"] == 1:
            continue
        apart = [index for dim, index in zip(DIMS, np.nonzero(present), strict=True) if dim not in dims]
        implied = ranks(*apart) if apart else np.zeros_like(groups)
        if groups.max() == implied.max() == ranks(groups, implied).max():
            return bare.assign_attrs(coherent_dims=" ".join(dims))
    bare.attrs = {key: value for key, value in bare.attrs.items() if key != "coherent_dims"}
    return bare.assign(coherence_group=(DIMS, labels.astype(int) if present.all() else labels, {"units": "1"}))
