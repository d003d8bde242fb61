"""What a column's name means."""

import re
import unicodedata
from dataclasses import dataclass

from xnfft._units import convert

# Letter case tells nothing in a header, so "MM" is a millimetre and "mhz" a megahertz.
_SYMBOLS = "m cm mm um Hz kHz MHz GHz THz V mV uV V/m mV/m uV/m kV/m A/m mA/m W mW uW nW 1"
_SYMBOLS += " dB dBm dBW dBV dBmV dBuV dBV/m dBmV/m dBuV/m"
_UNITS = {symbol.lower(): symbol for symbol in _SYMBOLS.split()} | {
    spelling: unit
    for unit, spellings in {
        "degree": "deg deg. degree degrees degs ° º grad",
        "radian": "rad radian radians",
        "inch": "in inch inches",
        "foot": "ft foot feet",
        "m": "meter meters metre metres",
        "mm": "millimeter millimeters millimetre millimetres",
        "1": "lin linear",
        "W**0.5": "w**0.5 sqrtw",
    }.items()
    for spelling in spellings.split()
}
_ROLES = {
    "frequency": "f|freq|frequency|frequencies|frequenz",
    **{axis: f"(pos|position|probe|coord|scan)?{axis}(cor|coord|coordinate|pos|position|axis)?" for axis in "xyz"},
    **{f"p{axis}": f"(p|pol|polari[sz]ation){axis}" for axis in "xyz"},
    **{f"n{axis}": f"(n|normal|boresight){axis}" for axis in "xyz"},
    "r": "r|radius",
    "rho": "rho",
    "theta": "theta|th",
    "phi": "phi",
    "polarization": "pol|polari[sz]ation|component|chi|polangle|polari[sz]ationangle",
    "group": "(coherence)?(group|grp)(id|no|number|label)?",
    "channel": "(channel|ch|chan)(id|no|number)?",
    "position": "(position|point)(id|no|number|index)?",
    "file": "file|filename|touchstone",
    "ignore": "|index|idx|i|n|no|nr|id|row|sample|time|timestamp|date|t|temp|temperature|comment|notes?|unnamed0",
}
_PARTS = {
    "real": "re|real|realpart",
    "imag": "q|im|imag|imaginary|imaginarypart",
    "magnitude": "mag|magn|magnitude|logmag|linmag|amp|ampl|amplitude|abs|level|power|pwr|rssi",
    "phase": "phase|pha|phs|ph|arg",
}
_COMPONENT = r"(?P<field>[eh])(?P<axis>x|y|z|rho|r|theta|th|phi|ph)|(?P<s>s\d\d)|signal|field|measure|value|e"
_FREQUENCY = re.compile(r"(?<![a-z\d.])(?:f\s*=?\s*)?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s_]*([kmgt]?hz)(?![a-z])")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_GREEK = str.maketrans({"θ": "theta", "φ": "phi", "ρ": "rho", "χ": "chi", "μ": "u"})
DATA_ROLES = (*_PARTS, "signal")


@dataclass(frozen=True)
class Meaning:
    """``component`` is such as "ex", "htheta" or "s21". A ``frequency`` is in Hz."""

    role: str
    unit: str | None = None
    component: str = ""
    frequency: float | None = None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).lower().translate(_GREEK).strip()


def known_unit(text: str) -> str | None:
    return _UNITS.get(re.sub(r"[\s()]", "", _folded(text)))


def meaning_of(name: str) -> Meaning | None:
    text, frequency = _folded(name)[:200], None
    if found := _FREQUENCY.search(text):
        frequency = float(convert(float(found[1].replace(",", ".")), _UNITS[found[2]], "Hz", name))
        text = text.replace(found[0], " ")
    for rest, unit in _readings(text.strip(" _@")):
        word = re.sub(r"[\W_]", "", re.sub(r"^\|(.*)\|", r"abs\1", rest.strip()))
        if frequency is None:
            role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), None)
            if role and (word or not unit):
                return Meaning(role, unit)
        if data := _data(word or "signal", unit):
            return Meaning(data[0], unit, data[1], frequency)
    return None


def _readings(text: str) -> list[tuple[str, str | None]]:
    """The ways to take a text as a name and a unit, the likeliest first."""
    brackets = [(text.replace(m[0], " "), m[1] or m[2] or "") for m in _BRACKETS.finditer(text)]
    ends = [(re.sub(r"\sin\s*$", "", text[: m.start()]), text[m.end() :]) for m in re.finditer(r"[\s_/,]|(?=°)", text)]
    starts = [(text[m.end() :], text[: m.start()]) for m in re.finditer(r"[\s_(]", text) if text.startswith("db")]
    known = [(rest, known_unit(unit)) for rest, unit in brackets + ends + starts if known_unit(unit)]
    unknown = [(rest, unit.strip() if unit.strip(" -") else None) for rest, unit in brackets]
    # A trailing 1 numbers a column, and is no unit.
    return [*(pair for pair in known if pair[1] != "1" or brackets or "lin" in text), (text, None), *unknown]


def _data(word: str, unit: str | None) -> tuple[str, str] | None:
    """The part and the component that a name stands for."""
    if found := re.fullmatch(_COMPONENT, word):
        role = "phase" if unit in ("degree", "radian") else "magnitude" if (unit or "").startswith("dB") else "signal"
        return role, _component(found)
    for role, pattern in _PARTS.items():
        if re.fullmatch(pattern, word):
            return role, ""
        either = f"{pattern}|ang|angle" if role == "phase" else pattern
        for form in (f"(?:{either})(?:{_COMPONENT})", f"(?:{_COMPONENT})(?:{either})"):
            if found := re.fullmatch(form, word):
                return role, _component(found)
    return None


def _component(found: re.Match[str]) -> str:
    if found["field"]:
        return found["field"] + {"th": "theta", "ph": "phi"}.get(found["axis"], found["axis"])
    return found["s"] or ""
