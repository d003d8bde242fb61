"""Recognising a dataset's kind, and checking its structure against the files in ``schemas/``."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from xnfft._util.errors import InputError

DIMS = ("frequency", "position", "polarization", "channel")
VERSIONS = {"campaign": 1, "solution": 1, "pattern": 1}
_TELLTALES = {
    "coefficients": "solution",
    "e_theta": "pattern",
    "magnitude": "campaign",
    "signal": "campaign",
    "px": "campaign",
}
_TYPES = {"f": "real", "i": "integer", "u": "integer", "c": "complex", "b": "boolean", "M": "date", "m": "duration"}
_TYPES |= dict.fromkeys("USOT", "text")
_HOW_TO_GET = {
    "solution": " Call .nfft.retrieve() on a campaign first.",
    "pattern": " Call .nfft.far_field() on a solution first.",
}


def schema_name(kind: str) -> str:
    return f"{kind}/{VERSIONS[kind]}"


def schema_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "_schemas" if (package / "_schemas").is_dir() else package.parent / "schemas"


def kind_of(ds: xr.Dataset) -> str | None:
    """From the ``nfft_schema`` attribute, or from the variables if that has been lost."""
    stated = ds.attrs.get("nfft_schema")
    if stated is None:
        return next((kind for name, kind in _TELLTALES.items() if name in ds.variables), None)
    kind, _, version = str(stated).strip().partition("/")
    if kind not in VERSIONS or not version.isdecimal() or int(version) < 1:
        known = ", ".join(repr(schema_name(kind)) for kind in VERSIONS)
        raise InputError(f"The attribute nfft_schema is {stated!r}; this version of xnfft knows {known}.")
    if int(version) > VERSIONS[kind]:
        raise InputError(
            f"The attribute nfft_schema is {stated!r}, which is newer than this version of xnfft "
            f"reads ({schema_name(kind)!r}). Upgrade xnfft."
        )
    return kind


def check_kind(ds: xr.Dataset, kind: str) -> None:
    found = kind_of(ds)
    if found not in (kind, None):
        raise InputError(f"This needs a {kind}, but the dataset is a {found}.{_HOW_TO_GET.get(kind, '')}")


@cache
def _validator(kind: str) -> Any:
    from jsonschema import Draft202012Validator

    text = (schema_folder() / f"{kind}-{VERSIONS[kind]}.json").read_text(encoding="utf-8")
    return Draft202012Validator(json.loads(text))


def _outline(ds: xr.Dataset) -> dict[str, Any]:
    variables = {}
    for name, variable in ds.variables.items():
        entry = {"dims": list(map(str, variable.dims)), "type": _TYPES.get(variable.dtype.kind, str(variable.dtype))}
        variables[str(name)] = entry | ({"units": variable.attrs["units"]} if "units" in variable.attrs else {})
    attrs = {str(key): value if isinstance(value, str) else [repr(value)] for key, value in ds.attrs.items()}
    return {"attrs": attrs, "variables": variables}


def structure_faults(ds: xr.Dataset, kind: str) -> dict[str, list[str]]:
    """What is wrong with the names, dimensions, types and attributes of a plain dataset, by variable."""
    check_kind(ds, kind)
    validator, outline = _validator(kind), _outline(ds)
    rules = {section: validator.schema["properties"][section]["properties"] for section in ("attrs", "variables")}
    faults: dict[str, list[str]] = {}

    def add(section: str, name: str, problem: str) -> None:
        faults.setdefault(name, []).append(f"{problem}; it should be {rules[section][name]['description']}.")

    for error in validator.iter_errors(outline):
        section, *path = error.absolute_path
        if section == "attrs":
            add(section, path[0], f"The attribute {path[0]} is {ds.attrs[path[0]]!r}")
        elif not path:
            needed = error.validator_value
            if error.validator == "dependentRequired":
                needed = [name for given, names in needed.items() if given in ds.variables for name in names]
            for name in needed:
                if name not in ds.variables:
                    add(section, name, f"{name} is missing")
        elif len(path) == 1 or path[1] == "units":
            add(section, path[0], f"{path[0]} has no units attribute")
        elif path[1] == "type":
            add(section, path[0], f"{path[0]} holds {error.instance} values")
        else:
            allowed = rules[section][path[0]]["properties"]["dims"]["items"]["enum"]
            found = ", ".join(outline[section][path[0]]["dims"])
            add(section, path[0], f"{path[0]} has the dimensions ({found}), where ({', '.join(allowed)}) are expected")
    return faults


def flatten(faults: dict[str, list[str]]) -> list[str]:
    return [fault for listed in faults.values() for fault in listed]
