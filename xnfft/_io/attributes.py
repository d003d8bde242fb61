"""Attributes that NetCDF has no type for, such as booleans, None and complex numbers, kept as JSON text."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xnfft._util.errors import InputError

# Lists the attributes beside it that hold JSON.
_MARKER = "nfft_json_attributes"


def to_json(value: Any, name: Hashable) -> str:
    def simpler(item: Any) -> Any:
        if isinstance(item, complex):
            return {"__complex__": [item.real, item.imag]}
        if isinstance(item, np.ndarray | np.generic) and item.dtype.kind in "fiucbU":
            return item.tolist()
        raise TypeError(type(item).__name__)

    try:
        return json.dumps(value, default=simpler)
    except (TypeError, ValueError) as error:
        raise InputError(f"The attribute {name!r} cannot be stored ({error}); make it text or a number.") from None


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=lambda item: complex(*item["__complex__"]) if "__complex__" in item else item)


def _is_native(value: Any, classic: bool) -> bool:
    if isinstance(value, str):
        return "\0" not in value
    if not isinstance(value, int | float | np.generic | np.ndarray | list | tuple):
        return False
    if isinstance(value, list | tuple) and not all(isinstance(item, int | float | np.number) for item in value):
        return False
    values = np.asarray(value)
    # A list of one would come back as a bare number.
    if values.dtype.kind not in "fiu" or values.ndim > 1 or (values.ndim == 1 and values.size < 2):
        return False
    return not (classic and values.dtype.kind != "f" and np.abs(values.astype(float)).max() >= 2**31)


def encode_attributes(attrs: Mapping[Any, Any], classic: bool) -> dict[Any, Any]:
    special = {name: to_json(value, name) for name, value in attrs.items() if not _is_native(value, classic)}
    return {**attrs, **special, **({_MARKER: json.dumps(list(special))} if special else {})}


def decode_attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    special = json.loads(attrs.get(_MARKER, "[]"))
    return {name: from_json(value) if name in special else value for name, value in attrs.items() if name != _MARKER}
