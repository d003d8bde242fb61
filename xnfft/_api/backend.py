"""The engine "xnfft" of ``xarray.open_dataset``. xarray imports it for any file, so it loads no reader until used."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class Backend(BackendEntrypoint):
    description = "Antenna near fields and patterns, in every format of xnfft.open_dataset and with its arguments"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **arguments: Any
    ) -> xr.Dataset:
        from xnfft._io.opening import open_dataset

        return open_dataset(filename_or_obj, **arguments).drop_vars(drop_variables or [], errors="ignore")
