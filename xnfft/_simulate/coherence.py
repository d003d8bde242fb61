"""Taking coherence away from a campaign."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign, read_campaign
from xnfft._datasets.plain import described, like, restore_dim
from xnfft._datasets.scan_grid import flattened, names_in, scan_sizes, split_coherence
from xnfft._simulate.arguments import generator
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array


def reduce_coherence(ds: xr.Dataset, coherent_dims: str | Sequence[str] | None, groups: Any, seed: int) -> xr.Dataset:
    if coherent_dims is None and groups is None:
        raise InputError('Say which phases still agree: dimensions such as "channel", groups=, or "none".')
    campaign, rng = read_campaign(ds, need_data=False), generator(seed)
    sizes = scan_sizes(described(ds))
    names = DIMS[1:] if coherent_dims is None else dimension_names(coherent_dims, sizes)
    standard, regions = split_coherence(names, ds, sizes)
    dims = dimension_names(standard)
    if isinstance(groups, xr.DataArray | xr.Variable) and all(ds.sizes.get(d) == n for d, n in groups.sizes.items()):
        groups = flattened(groups.variable if isinstance(groups, xr.DataArray) else groups, sizes)
    labels = _new_labels(campaign, dims, [given for given in (regions, groups) if given is not None])
    result = without_samples(campaign.dataset).drop_vars("coherence_group", errors="ignore")
    result.attrs["coherent_dims"] = " ".join(dims)
    if groups is not None or regions is not None:
        result["coherence_group"] = campaign.labelled(labels, units="1")
        del result.attrs["coherent_dims"]
    if campaign.samples is None:
        return like(result, ds)

    _check_known(campaign, labels)
    samples = scrambled(campaign.samples, labels, rng)
    if dims and "signal" in ds:
        result["signal"] = campaign.labelled(samples, units=campaign.unit)
    else:
        recorded = restore_dim(campaign.dataset, "frequency", ["magnitude"]).variables.get("magnitude")
        result["magnitude"] = campaign.labelled(np.abs(samples), units=campaign.unit) if recorded is None else recorded
        if dims:
            result["phase"] = campaign.labelled(np.angle(samples, deg=True), units="degree")
    return like(result.copy(deep=True).assign_attrs(coherence_seed=int(seed)), ds)


def without_samples(ds: xr.Dataset) -> xr.Dataset:
    """A copy of the geometry and labels, with a frequency dimension, ready for new samples in exp(+jωt)."""
    ds = ds.drop_vars(["magnitude", "phase", "signal"], errors="ignore").copy(deep=True)
    if not ds["frequency"].ndim:
        ds = ds.assign_coords(frequency=ds.variables["frequency"].set_dims("frequency"))
    return ds.assign_attrs(time_convention="+jwt")


def scrambled(samples: Array, labels: Array, rng: np.random.Generator) -> Array:
    """The samples with each group turned by a random phase."""
    names, numbers = np.unique(labels, return_inverse=True)
    return samples * np.exp(2j * np.pi * rng.random(names.size))[numbers.reshape(samples.shape)]


def dimension_names(coherent_dims: str | Sequence[str], scan_dims: Iterable[Hashable] = ()) -> tuple[str, ...]:
    choices = dict.fromkeys([*DIMS, *map(str, scan_dims)])
    names = names_in(coherent_dims) if isinstance(coherent_dims, str) else list(coherent_dims)
    if names == ["none"]:
        return ()
    for name in names:
        check_choice(name, choices, "coherent dimension")
    return tuple(dim for dim in choices if dim in names)


def _new_labels(campaign: Campaign, dims: tuple[str, ...], groupings: list[Any]) -> Array:
    """Labels that are equal where samples differ only along the dimensions, and have the same group."""
    shape = (campaign.frequencies.size, *campaign.sampling.shape)
    apart = [1 if dim in dims else size for dim, size in zip(DIMS, shape, strict=True)]
    labels = np.broadcast_to(np.arange(np.prod(apart)).reshape(apart), shape).reshape(shape[0], -1)
    for groups in groupings:
        given = _given_labels(campaign, groups, shape).reshape(labels.shape)
        labels = np.unique(labels * (given.max() + 1) + given, return_inverse=True)[1].reshape(labels.shape)
    return labels


def _given_labels(campaign: Campaign, groups: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(groups, str):
        check_choice(groups, map(str, campaign.dataset.variables), "variable for groups")
        groups = campaign.dataset[groups]
    if not isinstance(groups, xr.DataArray | xr.Variable):
        if np.size(groups) != shape[1] or max(np.shape(groups), default=1) != shape[1]:
            raise InputError(
                f"groups has the shape {np.shape(groups)}; give a label for each of the {shape[1]} positions, "
                "or a DataArray over any of the campaign's dimensions."
            )
        groups = xr.Variable("position", np.ravel(groups))
    sizes = dict(zip(DIMS, shape, strict=True))
    if any(sizes.get(str(dim)) != size for dim, size in groups.sizes.items()):
        raise InputError(f"groups has the sizes {dict(groups.sizes)}, but the campaign has {sizes}.")
    values = np.asarray(groups.values)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("groups holds NaN or infinity; give every sample a label.")
    numbers = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    return xr.Variable(groups.dims, numbers).set_dims(sizes).values


def _check_known(campaign: Campaign, labels: Array) -> None:
    """Refuse groups that would join samples whose phase difference was never measured."""
    assert campaign.samples is not None
    present = np.isfinite(campaign.samples)
    # The one phase of a fully coherent frequency can be left to its sources, so such frequencies may be joined.
    full = [np.ptp(groups[kept]) == 0 for groups, kept in zip(campaign.groups, present, strict=True)]
    old, new = np.where(np.array(full)[:, None], -1, campaign.groups)[present], labels[present]
    one_of_each = np.empty(new.max() + 1, dtype=old.dtype)
    one_of_each[new] = old
    if (one_of_each[new] != old).any():
        raise InputError(
            "These groups would join samples whose phases do not agree in this campaign. "
            "Coherence can only be taken away; start from a more coherent campaign."
        )
