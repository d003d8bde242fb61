"""Arguments with units, and levels in dB, which pint does not treat as an RF engineer does."""

import re
from functools import cache
from typing import Any

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.types import SPEED_OF_LIGHT, WAVE_IMPEDANCE, Array, Measure

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_EXAMPLES = {"m": "m, cm or mm", "Hz": "Hz, MHz or GHz", "degree": "degree or radian"}
_SPELLINGS = {
    "": "1",
    "dimensionless": "1",
    "°": "degree",
    "deg": "degree",
    "degrees": "degree",
    "V m-1": "V/m",
    "A m-1": "A/m",
    "W m-2": "W/m**2",
    "W/m2": "W/m**2",
    "decibel": "dB",
    "decibelmilliwatt": "dBm",
    "decibelwatt": "dBW",
}
# A quantity that a sample may be, the unit of the amplitude that it stands for, and the factor between the two.
# Powers become root-power waves, and a power density is that of a plane wave.
_AMPLITUDES = {
    **{unit: (unit, 1.0) for unit in ("1", "V/m", "V", "A/m", "A", "W**0.5")},
    "T": ("A/m", SPEED_OF_LIGHT / WAVE_IMPEDANCE),
}
_POWERS = {"W": ("W**0.5", 1.0), "W/m**2": ("V/m", (2 * WAVE_IMPEDANCE) ** 0.5)}
# By their spelling in lower case. No sample has megavolts or megawatts.
SAMPLE_UNITS = {
    (prefix + unit).lower().replace("**", square): prefix + unit
    for prefix in ("", "k", "m", "u", "n", "p")
    for unit in ("V", "V/m", "V/cm", "A", "A/m", "T", "W", "W/m**2", "W/cm**2")
    for square in ("**", "^", "")
}
# What may follow "dB" where 0 dB is a ratio of one: an isotropic radiator, the carrier, full scale and so on.
_RELATIVE = ("", "i", "ic", "il", "d", "c", "r", "rel", "fs")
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


def _in_axis_order(value: Any) -> Any:
    """A DataArray whose dimension "axis" has the labels x, y and z, with that dimension last and in that order."""
    if "axis" not in value.dims or "axis" not in getattr(value, "coords", ()):
        return value
    labels = [label.lower() for label in value["axis"].values.astype(str)]
    return value.isel(axis=np.argsort(labels)).transpose(..., "axis") if sorted(labels) == list("xyz") else value


def as_array(value: Any, unit: str, name: str) -> Array:
    """Finite numbers in ``unit``, from bare numbers, a quantity, text, a DataArray or a list of those."""
    if hasattr(value, "attrs") and hasattr(value, "dims"):
        stated, value = value.attrs.get("units"), _in_axis_order(value)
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


def _reference(unit: object) -> str | None:
    """The unit of which one is 0 dB, if this is a level."""
    text = re.sub(r"[\s()\[\]_]", "", _spelled(unit).lower().replace("²", "2"))
    if not text.startswith("db"):
        return None
    if text[2:] in _RELATIVE:
        return "1"
    reference = re.sub(r"^m(?=/|$)", "mw", re.sub(r"^(ref?\.?)?1?", "", text[2:]))
    return SAMPLE_UNITS.get(reference)


def level_name(unit: object) -> str | None:
    """The usual spelling of a unit of level, such as dBuV/m for "DB(µV/M)"."""
    reference = _reference(unit)
    return reference and "dB" + {"1": "", "mW": "m"}.get(reference, reference)


def is_level(unit: object) -> bool:
    return _reference(unit) is not None


def amplitude(values: Array, unit: object, name: str) -> tuple[Array, str]:
    """Linear amplitudes and their unit, from amplitudes, powers or levels."""
    if reference := _reference(unit):
        one, linear = amplitude(np.ones(()), reference, name)
        with np.errstate(over="ignore"):
            return float(one) * 10 ** (values / 20), linear
    for quantity, (linear, ratio) in _AMPLITUDES.items():
        if (scale := factor(str(unit), quantity)) is not None:
            return values * (scale * ratio), linear
    for quantity, (linear, ratio) in _POWERS.items():
        if (scale := factor(str(unit), quantity)) is not None and not np.iscomplexobj(values):
            return ratio * np.sqrt(values * scale), linear
    raise InputError(
        f"{name} has the unit {str(unit)!r}; use an amplitude (V/m, V, A/m, 1), a power (W, mW, W/m²) "
        "or a level (dB, dBm, dBV/m, dBµV/m, dBµA/m). Complex values need an amplitude."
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
