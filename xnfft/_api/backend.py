"""The engine "xnfft" of ``xarray.open_dataset``. xarray imports it for any file, so it loads no reader until used."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "use_cftime", "concat_characters", "decode_coords")


class Backend(BackendEntrypoint):
    description = "Antenna near fields and patterns, in every format of xnfft.open_dataset and with its arguments"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **arguments: Any
    ) -> xr.Dataset:
        from xnfft._io.opening import open_dataset
        from xnfft._util.errors import warn

        if idle := [f"{name}=" for name in _DECODERS if arguments.pop(name, None) is not None]:
            warn(f"{', '.join(idle)} had no effect: the engine 'xnfft' decodes each format by its own rules.")
        return open_dataset(filename_or_obj, **arguments).drop_vars(drop_variables or [], errors="ignore")
