"""Further dimensions, such as beam or port. Each entry along them, a member, is a dataset of its own."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.plain import COMPLEX_DIM, described, plain_variables
from xnfft._datasets.scan_grid import SAMPLES, scan_sizes
from xnfft._datasets.schema import DIMS
from xnfft._util.errors import InputError, XnfftError, warn
from xnfft._util.units import is_quantity

# The variable that tells a kind of dataset: its dimensions that are no batch.
_OWN_DIMS = {
    "coefficients": ("frequency", "unknown"),
    "e_theta": ("frequency", "theta", "phi", "u", "v", "azimuth", "elevation"),
}
# An attribute that differs between the members is kept as a variable with this mark.
_WAS_ATTRIBUTE = {"role": "attribute"}
_NAMED_MEMBERS = 3


def batch_dims(ds: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of a campaign's samples, a solution's coefficients or a pattern's field that are the user's."""
    for name, own in _OWN_DIMS.items():
        if name in ds:
            return tuple(dim for dim in ds.variables[name].dims if dim not in (*own, COMPLEX_DIM))
    further = [d for name in (*SAMPLES, "phase") if name in ds for d in ds[name].dims if d not in (*DIMS, COMPLEX_DIM)]
    if not further and "batch_dims" not in ds.attrs:
        return ()
    ds = described(ds)
    scan = scan_sizes(ds)
    if not scan:
        return ()  # with no scan to tell them from, they are the schema's to report
    further += [dim for axis in "xyz" for dim in ds.variables[axis].dims if dim not in DIMS]
    return tuple(dim for dim in dict.fromkeys(further) if dim not in scan)


@dataclass(frozen=True)
class Member:
    """One entry of a batch: its place and its label along each dimension."""

    places: Mapping[Hashable, int]
    labels: Mapping[Hashable, Any]
    indexed: frozenset[Hashable]

    def __str__(self) -> str:
        return ", ".join(f"{dim}={_shown(label)}" for dim, label in self.labels.items())

    def of(self, value: Any) -> Any:
        """This member's part of a dataset or array, by label where both have labels. Anything else is left as it is."""
        if not isinstance(value, xr.Dataset | xr.DataArray) or self.places.keys().isdisjoint(value.dims):
            return value
        places = {dim: self._place_in(value, dim) for dim in self.places if dim in value.dims}
        part = value.isel(places, drop=True)
        if isinstance(part, xr.Dataset):
            marked = [n for n in part.data_vars if _WAS_ATTRIBUTE.items() <= part[n].attrs.items() and not part[n].ndim]
            attrs = part.attrs | {name: part[name].item() for name in marked}
            part = part.drop_vars(marked)
            part.attrs = {key: text for key, text in attrs.items() if key != "batch_dims"}
        return part

    def _place_in(self, value: xr.Dataset | xr.DataArray, dim: Hashable) -> int:
        if dim not in self.indexed or dim not in value.xindexes:
            if self.places[dim] < value.sizes[dim]:
                return self.places[dim]
        elif self.labels[dim] in (labels := _labels(value, dim)):
            # Labels may repeat, so the own place comes first.
            own = self.places[dim] < len(labels) and labels[self.places[dim]] == self.labels[dim]
            return self.places[dim] if own else labels.index(self.labels[dim])
        raise InputError(f"An argument has the dimension {dim}, but no entry for {_shown(self.labels[dim])}.")

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except XnfftError as error:
            if not self.places:
                raise
            raise type(error)(f"For {self}: {error}") from error


ALONE = Member({}, {}, frozenset())


def _labels(value: xr.Dataset | xr.DataArray, dim: Hashable) -> list[Any]:
    if dim not in value.xindexes:
        return list(range(value.sizes[dim]))
    labels = value.coords[dim].data
    return list(labels.magnitude if is_quantity(labels) else labels)


def _shown(label: Any) -> str:
    return repr(str(label)) if isinstance(label, str) else str(label)


class Batch:
    """The members of some datasets. With no batch dimension there is one member, and nothing is changed."""

    def __init__(self, *values: Any) -> None:
        datasets = [value for value in values if isinstance(value, xr.Dataset)]
        self._sources: dict[Hashable, xr.Dataset] = {}
        for ds in datasets:
            self._sources |= {dim: ds for dim in batch_dims(ds) if dim not in self._sources}
        self._first = datasets[0] if datasets else xr.Dataset()
        self.sizes = {dim: ds.sizes[dim] for dim, ds in self._sources.items()}
        if empty := [dim for dim, size in self.sizes.items() if not size]:
            raise InputError(f"The dimension {empty[0]} is empty; select at least one.")
        labels = {dim: _labels(ds, dim) for dim, ds in self._sources.items()}
        indexed = frozenset(dim for dim, ds in self._sources.items() if dim in ds.xindexes)
        every = (dict(zip(labels, places, strict=True)) for places in product(*map(range, self.sizes.values())))
        self.members = [Member(own, {dim: labels[dim][place] for dim, place in own.items()}, indexed) for own in every]

    def how_to_select(self) -> str:
        first = self.members[0]
        by_label = first.indexed == self.sizes.keys()
        return f".{'sel' if by_label else 'isel'}({first if by_label else ', '.join(f'{d}=0' for d in self.sizes)})"

    def map(self, function: Callable[[Member], Any]) -> list[Any]:
        """The function's result for each member. Its errors and warnings name the member."""
        if not self.sizes:
            return [function(self.members[0])]
        results = []
        said: dict[tuple[str, type[Warning]], list[Member]] = {}
        for member in self.members:
            with warnings.catch_warnings(record=True, action="always") as caught, member.named_in_errors():
                results.append(function(member))
            for entry in dict.fromkeys((str(warning.message), warning.category) for warning in caught or ()):
                said.setdefault(entry, []).append(member)
        for (message, category), members in said.items():
            named = "; ".join(map(str, members[:_NAMED_MEMBERS]))
            more = f" and {len(members) - _NAMED_MEMBERS} more" if len(members) > _NAMED_MEMBERS else ""
            warn(message if len(members) == len(self.members) else f"For {named}{more}: {message}", category)
        return results

    def stacked(self, results: Sequence[xr.Dataset]) -> xr.Dataset:
        """The members' results along the batch dimensions, which come first."""
        if not self.sizes:
            return results[0]
        results = _padded(_with_differing_attributes(results))
        first = results[0]
        # As with the user's variables, a name that the result needs itself gets a prefix.
        names = {dim: f"campaign_{dim}" if dim in (*first.variables, *first.dims) else dim for dim in self.sizes}

        def whole(name: Hashable) -> xr.Variable:
            parts = [result.variables[name] for result in results]
            given = self._first.variables.get(name)
            shared = name in first.coords or (given is not None and self.sizes.keys().isdisjoint(given.dims))
            if name in first.xindexes or (shared and all(part.equals(parts[0]) for part in parts[1:])):
                return parts[0]
            for dim, size in reversed(self.sizes.items()):
                runs = (parts[start : start + size] for start in range(0, len(parts), size))
                parts = [xr.Variable.concat([part.to_base_variable() for part in run], names[dim]) for run in runs]
            return parts[0]

        common = [name for name in first.variables if all(name in result.variables for result in results)]
        data_vars = {name: whole(name) for name in common if name in first.data_vars}
        ds = xr.Dataset(data_vars, {name: whole(name) for name in common if name in first.coords}, first.attrs)
        for dim, source in self._sources.items():
            own = source.coords.to_dataset()
            own = own.drop_vars(
                [n for n, v in own.variables.items() if dim not in v.dims or set(v.dims) - names.keys()]
            )
            renamed = {old: new for old, new in names.items() if old != new and old in own.dims}
            # pint-xarray 0.5 cannot rename an index with units.
            quantified = any(is_quantity(own[old].data) for old in renamed)
            own = (plain_variables(own) if quantified else own).rename(renamed)
            ds = ds.assign_coords(own.drop_vars(own.variables.keys() & ds.variables.keys()).coords)
        if "batch_dims" in self._first.attrs and "px" in ds.variables:
            ds.attrs["batch_dims"] = " ".join(map(str, names.values()))
        return ds


def _with_differing_attributes(results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Such as the co-polarization of two ports: the first member's must not speak for all."""
    keys = [key for key in results[0].attrs if len({repr(result.attrs.get(key)) for result in results}) > 1]
    changed = []
    for result in results:
        values = {key: np.asarray(result.attrs.get(key, "")) for key in keys if key not in result.variables}
        marks = _WAS_ATTRIBUTE | {"units": "1"}
        result = result.assign(
            {key: ((), value if not value.ndim else str(value), marks) for key, value in values.items()}
        )
        result.attrs = {key: value for key, value in result.attrs.items() if key not in keys}
        changed.append(result)
    return changed


def _padded(results: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """With the same sizes and labels, and NaN where a member has no value."""
    for dim in results[0].dims:
        longest = max(result.sizes.get(dim, 0) for result in results)
        if dim not in results[0].xindexes and any(result.sizes.get(dim, longest) < longest for result in results):
            results = [result.pad({dim: (0, longest - result.sizes[dim])}, keep_attrs=True) for result in results]
    flags = {name: False for name, variable in results[0].variables.items() if variable.dtype.kind == "b"}
    return xr.align(*results, join="outer", copy=False, fill_value=flags)


def over_batch(function: Callable[..., xr.Dataset], *arguments: Any, **keywords: Any) -> xr.Dataset:
    """Call a function of single datasets for each member of its arguments, and stack the results."""
    batch = Batch(*arguments, *keywords.values())

    def for_one(member: Member) -> xr.Dataset:
        return function(*map(member.of, arguments), **{key: member.of(value) for key, value in keywords.items()})

    return batch.stacked(batch.map(for_one))


def member_paths(batch: Batch, path: Any) -> Iterable[Any]:
    """A file for each member, from a name such as ``"beam-{beam}.cut"``."""
    if not batch.sizes:
        return [path]
    fields = {dim: f"{{{dim}}}" for dim in batch.sizes}
    if any(field not in str(path) for field in fields.values()):
        example = "-".join([Path(path).stem, *(field for field in fields.values() if field not in str(path))])
        raise InputError(
            f"This file holds one {' and one '.join(map(str, fields))}. Select it, as in {batch.how_to_select()}, "
            f"or write a file for each with a name such as {example + Path(path).suffix!r}."
        )
    paths = []
    for member in batch.members:
        name = str(path)
        for dim, field in fields.items():
            name = name.replace(field, "".join("_" if c in '/\\:*?"<>|' else c for c in str(member.labels[dim])))
        paths.append(name)
    if len(set(paths)) < len(paths):
        raise InputError(f"The labels of {', '.join(map(str, fields))} repeat, so files would overwrite each other.")
    return paths


def refuse_batch(ds: xr.Dataset) -> None:
    """For work that takes one member only."""
    if dims := batch_dims(ds):
        listed = " and ".join(map(str, dims))
        raise InputError(f"This takes one {listed} at a time; select it, as in {Batch(ds).how_to_select()}.")
