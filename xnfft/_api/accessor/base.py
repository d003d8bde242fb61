"""What the accessor's parts share."""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

import xarray as xr

Method = TypeVar("Method", bound=Callable[..., Any])


class Bound:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def batched(method: Method) -> Method:
    """Run a method that returns a dataset for each member of a batch, such as each beam, and stack the results.

    Arguments that have the same dimensions are selected along with the dataset.
    """

    @wraps(method)
    def for_all(self: Bound, *arguments: Any, **keywords: Any) -> xr.Dataset:
        from xnfft._datasets.batch import over_batch

        def for_one(ds: xr.Dataset, /, *arguments: Any, **keywords: Any) -> xr.Dataset:
            return cast("xr.Dataset", method(type(self)(ds), *arguments, **keywords))

        return over_batch(for_one, self._ds, *arguments, **keywords)

    return cast("Method", for_all)


class Batched(Bound):
    """A part of the accessor whose public methods are all :func:`batched`."""

    def __init_subclass__(cls) -> None:
        # The accessor itself inherits from such parts, and its own methods are left alone.
        if Batched in cls.__bases__:
            for name, member in list(vars(cls).items()):
                if isfunction(member) and not name.startswith("_"):
                    setattr(cls, name, batched(member))
