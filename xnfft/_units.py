"""Arguments with units, and levels in dB, which pint does not treat as an RF engineer does."""

import re
from functools import cache
from typing import Any

import numpy as np

from xnfft._errors import InputError
from xnfft._types import SPEED_OF_LIGHT, Array, Measure

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_EXAMPLES = {"m": "m, cm or mm", "Hz": "Hz, MHz or GHz", "degree": "degree or radian"}
_SPELLINGS = {
    "": "1",
    "dimensionless": "1",
    "°": "degree",
    "deg": "degree",
    "degrees": "degree",
    "V m-1": "V/m",
    "decibel": "dB",
    "decibelmilliwatt": "dBm",
    "decibelwatt": "dBW",
}
# Level unit: the amplitude that 0 dB stands for, and that amplitude's unit. Powers become root-power waves.
_LEVELS = {
    "dB": (1.0, "1"),
    "dBW": (1.0, "W**0.5"),
    "dBm": (1e-3**0.5, "W**0.5"),
    "dBmW": (1e-3**0.5, "W**0.5"),
    **{f"dB{prefix}V": (scale, "V") for prefix, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6))},
    **{f"dB{prefix}V/m": (scale, "V/m") for prefix, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6))},
}
_AMPLITUDES = ("1", "V/m", "V", "A/m", "W**0.5")
_LOWEST_LEVEL = -400.0


@cache
def _registry() -> Any:
    """A private registry, so that the application's own is left alone."""
    import pint

    return pint.UnitRegistry()


def is_quantity(value: object) -> bool:
    return hasattr(type(value), "m_as")


def _spelled(unit: object) -> str:
    text = str(unit).strip().replace("µ", "u").replace("μ", "u")
    return _SPELLINGS.get(text, text)


@cache
def factor(unit: str, target: str) -> float | None:
    """What to multiply by to go from one unit to another, or None if they do not measure the same thing."""
    unit, target = _spelled(unit), _spelled(target)
    if unit == target:
        return 1.0
    if unit.lower().startswith(("db", "decibel")):
        return None
    try:
        source, wanted = (_registry().Quantity(1.0, name).to_root_units() for name in (unit, target))
    except Exception:  # pint's parser raises a wide range of types on text that is no unit
        return None
    # Root units keep the radian, so neither a bare number passes for an angle nor rad/s for Hz.
    return float(source.magnitude / wanted.magnitude) if source.units == wanted.units else None


def convert(values: Any, unit: object, target: str, name: str) -> Array:
    scale = factor(str(unit), target)
    if scale is None:
        raise InputError(f"{name} has the unit {str(unit)!r}; use {_EXAMPLES.get(target, target)}.")
    return np.asarray(values, dtype=float) * scale


def as_array(value: Measure, unit: str, name: str) -> Array:
    """Finite numbers in ``unit``, from bare numbers, a quantity, text, a DataArray or a list of those."""
    if hasattr(value, "attrs") and hasattr(value, "dims"):
        stated = value.attrs.get("units")
        value = value.data if stated is None or is_quantity(value.data) else convert(value.values, stated, unit, name)
    if is_quantity(value):
        value = convert(value.magnitude, f"{value.units:D}", unit, name)
    elif isinstance(value, str):
        match = _NUMBER_AND_UNIT.fullmatch(value)
        if match is None:
            raise InputError(f"{name}={value!r} is not a number with a unit, such as '2.5 {unit}'.")
        value = convert(float(match[1]), match[2] or unit, unit, name)
    elif isinstance(value, list | tuple):
        value = [item if isinstance(item, int | float) else as_array(item, unit, name) for item in value]
    try:
        numbers = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in {unit}, a quantity or text; got {value!r}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} holds NaN or infinity; give finite values.")
    return numbers


def as_scalar(value: Measure, unit: str, name: str, *, positive: bool = False) -> float:
    numbers = as_array(value, unit, name)
    if numbers.size != 1:
        raise InputError(f"{name} must be one value, not {numbers.size}.")
    if positive and numbers.item() <= 0:
        raise InputError(f"{name} must be greater than zero; got {numbers.item():g} {unit}.")
    return float(numbers.item())


def as_vector(value: Measure, unit: str, name: str) -> Array:
    numbers = as_array(value, unit, name)
    if numbers.shape != (3,):
        raise InputError(f"{name} must be three values (x, y, z); got the shape {numbers.shape}.")
    return numbers


def as_decibels(value: Measure, name: str) -> float:
    """A ratio in dB, from a bare number, "-25 dB" or a quantity in dB."""
    return as_scalar(value, "dB", name)


def _level(unit: object) -> tuple[float, str] | None:
    return _LEVELS.get(re.sub(r"[()\s]", "", _spelled(unit)))


def is_level(unit: object) -> bool:
    return _level(unit) is not None


def amplitude(values: Array, unit: object, name: str) -> tuple[Array, str]:
    """Linear amplitudes and their unit, from amplitudes, powers or levels."""
    if level := _level(unit):
        with np.errstate(over="ignore"):
            return level[0] * 10 ** (values / 20), level[1]
    for target in _AMPLITUDES:
        if (scale := factor(str(unit), target)) is not None:
            return values * scale, target
    if (scale := factor(str(unit), "W")) is not None:
        return np.sqrt(values * scale), "W**0.5"
    raise InputError(
        f"{name} has the unit {str(unit)!r}; use an amplitude (V/m, V, 1), a power (W, mW) "
        "or a level (dB, dBm, dBV/m, dBµV/m)."
    )


def times_metre(unit: str) -> str:
    """The unit of a far field, given that of the samples."""
    return {"V/m": "V", "A/m": "V", "1": "m"}.get(unit, f"{unit}*m")


def decibels(ratio: Any) -> Any:
    """20·log10 of an amplitude ratio, with a floor in place of minus infinity."""
    return 20 * np.log10(np.maximum(np.abs(ratio), 10 ** (_LOWEST_LEVEL / 20)))


def wavenumber(frequency: float) -> float:
    return 2 * np.pi * float(frequency) / SPEED_OF_LIGHT


def format_frequency(frequency: float) -> str:
    for scale, unit in ((1e12, "THz"), (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if frequency >= scale:
            return f"{frequency / scale:.9g} {unit}"
    return f"{frequency:.9g} Hz"
