"""What a column's name means."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from xnfft._util.units import SAMPLE_UNITS, convert, is_level, level_name

_FREQUENCY_UNITS = ("Hz", "kHz", "MHz", "GHz", "THz")
LENGTH_UNITS = ("m", "cm", "mm", "um", "inch", "foot", "mil")
TIME_UNITS = ("s", "ms", "us", "ns", "min", "h")
_SYMBOLS = (*_FREQUENCY_UNITS, *LENGTH_UNITS, *TIME_UNITS, "1", "V*m", "W**0.5*m")
# Letter case tells nothing in a header, so "MM" is a millimetre and "mhz" a megahertz.
_UNITS = {symbol.lower(): symbol for symbol in _SYMBOLS} | SAMPLE_UNITS
_UNITS |= {
    spelling: unit
    for unit, spellings in {
        "degree": "deg deg. degree degrees degs ° º grad",
        "radian": "rad radian radians",
        "inch": "in inches",
        "foot": "ft feet",
        "m": "meter meters metre metres",
        "mm": "millimeter millimeters millimetre millimetres",
        "s": "sec secs second seconds",
        "ms": "msec millisecond milliseconds",
        "us": "usec microsecond microseconds",
        "1": "lin linear a.u. arb. arb.u.",
        "V": "volt volts vrms vpk vpeak",
        "V/m": "volt/m volts/m",
        "W": "watt watts",
        "W**0.5": "w**0.5 sqrtw",
        "degC": "°c degc",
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
    "azimuth": "(az|azim|azimuth?)(angle|pos|position)?",
    "elevation": "(el|elev|elevation)(angle|pos|position)?",
    "polarization": "pol|polari[sz]ation|component|chi|polangle|polari[sz]ationangle",
    "group": "(coherence)?(group|grp)(id|no|number|label)?",
    "channel": "(channel|ch|chan)(id|no|number)?",
    "position": "(position|point)(id|no|number|index)?",
    "file": "file|filename|touchstone",
    "time": "(elapsed|date|utc|unix)?time(stamp|utc)?|elapsed|utc|zeit",
    "date": "date|datum",
    "index": "|index|idx|i|n|no|nr|id|row|sample|unnamed0",
}
# Columns that say something about a row, but neither where it lies nor what was received. A "batch" is a further
# dimension, a "keep" a further variable and a "coordinate" a further coordinate. Their Meaning's component is
# their name.
SIDE_ROLES = ("time", "date", "index", "batch", "keep", "coordinate", "ignore")
BATCH_NAMES = ("beam", "port")
BATCH_MARK, KEEP_MARK, COORDINATE_MARK = " (batch)", " (keep)", " (coordinate)"
_KEPT = {"temperature": "temp|temperature", "humidity": "humidity", "gate_error": "gateerror"}
_PARTS = {
    "real": "re|real|realpart",
    "imag": "q|im|imag|imaginary|imaginarypart",
    "magnitude": "mag|magn|magnitude|logmag|linmag|amp|ampl|amplitude|abs|level|rssi",
    "power": "power|pwr|intensity|powerdensity",
    "phase": "phase|pha|phs|ph|arg",
}
_ABBREVIATED = {"th": "theta", "ph": "phi", "az": "azimuth", "el": "elevation"}
_FIELD_AXES = "x|y|z|rho|r|theta|th|phi|ph|azimuth|az|elevation|el|l3x|l3y|rhcp|lhcp"
_COMPONENT = rf"(?P<field>[ehb])(?P<axis>{_FIELD_AXES})|(?P<s>s\d\d)|signal|field|measure|value|e"
_FREQUENCY = re.compile(r"(?<![a-z\d.])(?:f\s*=?\s*)?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s_]*([kmgt]?hz)(?![a-z])")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
# A network analyser's number for a trace, and the prefixes with which Rohde & Schwarz names its format.
_TRACE = re.compile(r"(?<![a-z])(?:trace|trc|tr)\s*\d+(?![a-z\d])|(?<![a-z])ch\d+_(?=s\d\d)")
_TRACE_FORMATS = {"db:": "level [db] ", "ang:": "phase [deg] ", "mag:": "mag [1] "}
_SQUARE = re.compile(r"(?<=[|)])\s*(?:\^|\*\*)?2(?![\d.])")
_GREEK = str.maketrans({"θ": "theta", "φ": "phi", "ρ": "rho", "χ": "chi", "μ": "u"})
DATA_ROLES = ("real", "imag", "magnitude", "phase", "signal")
# Joins the two units of a name that contradicts itself.
CONFLICT = " and also "


@dataclass(frozen=True)
class Meaning:
    """``component`` is such as "ex", "htheta" or "s21". A ``frequency`` is in Hz. A ``squared`` one is a power."""

    role: str
    unit: str | None = None
    component: str = ""
    frequency: float | None = None
    squared: bool = False

    @property
    def field(self) -> str:
        """The letter e or h, if this is a component of a field."""
        return self.component[0] if self.role in DATA_ROLES and self.component[:1] in ("e", "h") else ""


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).lower().translate(_GREEK).strip()


def known_unit(text: str) -> str | None:
    text = _folded(text)
    return _UNITS.get(re.sub(r"[\s()]", "", text)) or level_name(text)


def frequencies_in(text: str) -> list[float]:
    """In Hz, each number that has a unit of frequency."""
    found = _FREQUENCY.findall(text.lower())
    return [round(float(convert(float(value.replace(",", ".")), _UNITS[unit], "Hz", text)), 3) for value, unit in found]


def name_and_unit(header: str) -> tuple[str, str | None]:
    """A header as it is spelled, apart from a unit in brackets at its end."""
    found = re.fullmatch(r"(.*?)\s*(?:\[([^\]]*)\]|\(([^)]*)\))\s*", header)
    unit = (found[2] or found[3] or "").strip() if found else ""
    return (found[1] if found else header).strip(), unit or None


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning | None:
    for role, mark in (("batch", BATCH_MARK), ("keep", KEEP_MARK), ("coordinate", COORDINATE_MARK)):
        if name.lower().endswith(mark):
            label, unit = name_and_unit(name[: -len(mark)])
            return Meaning(role, unit, label)
    text = _folded(name)[:200]
    frequency = next(iter(frequencies_in(text)), None)
    text = _FREQUENCY.sub(" ", text, count=1)
    text = next((new + text[len(old) :] for old, new in _TRACE_FORMATS.items() if text.startswith(old)), text)
    traced = _TRACE.sub(" ", text)
    squared = bool(_SQUARE.search(traced))
    meaning = _meaning(_SQUARE.sub("", traced).strip(" _@"), frequency is not None or traced != text)
    if meaning is None or meaning.role not in DATA_ROLES:
        return meaning
    return replace(meaning, frequency=frequency, squared=meaning.squared or squared)


def _meaning(text: str, is_sample: bool) -> Meaning | None:
    readings = name_readings(text)
    for rest, unit in readings:
        word = re.sub(r"[\W_]", "", re.sub(r"^\|(.*)\|", r"abs\1", rest.strip()))
        if meaning := (None if is_sample else _setting(word, unit)) or _data(word or "signal", unit):
            return meaning
    # The unit may stand twice, as in "x_mm [mm]".
    for rest, unit in readings:
        inner = _meaning(rest.strip(" _"), is_sample) if unit and known_unit(unit) and len(text) < 60 else None
        if inner and inner.unit and known_unit(inner.unit):
            return replace(inner, unit=_one_unit(inner.unit, str(unit)))
    return None


def _one_unit(first: str, second: str) -> str:
    """A bare dB beside another unit only says that the values are levels."""
    if first == second:
        return first
    other = second if first == "dB" else first if second == "dB" else ""
    return other if is_level(other) else (other and level_name(f"dB{other}")) or f"{first}{CONFLICT}{second}"


def name_readings(text: str) -> list[tuple[str, str | None]]:
    """The ways to take a text as a name and a unit, the likeliest first."""
    brackets = [(text[: m.start()] + " " + text[m.end() :], m[1] or m[2] or "") for m in _BRACKETS.finditer(text)]
    ends = [(re.sub(r"\sin\s*$", "", text[: m.start()]), text[m.end() :]) for m in re.finditer(r"[\s_/,]|(?=°)", text)]
    # Outside brackets, an A or a T more likely names a channel than amperes or teslas.
    ends = [(rest, unit) for rest, unit in ends if not re.fullmatch(r"\s*[kmunp]?[at]\s*", unit)]
    starts = [(text[m.end() :], text[: m.start()]) for m in re.finditer(r"[\s_(]", text) if text.startswith("db")]
    known = [(rest, known_unit(unit)) for rest, unit in brackets + ends + starts if known_unit(unit)]
    unknown = [(rest, unit.strip() if unit.strip(" -") else None) for rest, unit in brackets if not known_unit(unit)]
    # A trailing 1 numbers a column, and is no unit.
    return [*(pair for pair in known if pair[1] != "1" or brackets or "lin" in text), (text, None), *unknown]


def _setting(word: str, unit: str | None) -> Meaning | None:
    """The meaning of a name that stands for no sample."""
    if unit and not word:
        return None
    if word == "t" and unit in TIME_UNITS:
        return Meaning("time", unit)
    if name := next((name for name, pattern in _KEPT.items() if re.fullmatch(pattern, word)), None):
        return Meaning("keep", unit, name)
    if word in BATCH_NAMES:
        return Meaning("batch", unit, word)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), None)
    # A direction has no length, and only a time has seconds.
    misfit = (unit in LENGTH_UNITS and re.fullmatch("[pn][xyz]", role or "")) or (unit in TIME_UNITS and role != "time")
    return Meaning(role, unit) if role and not misfit else None


def _data(word: str, unit: str | None) -> Meaning | None:
    """The meaning of a name that stands for samples. Hz in brackets is a component here, not a unit."""
    if unit in _FREQUENCY_UNITS or unit in TIME_UNITS:
        return None
    if found := re.fullmatch(_COMPONENT, word):
        role = "phase" if unit in ("degree", "radian") else "magnitude" if (unit or "").startswith("dB") else "signal"
        return None if unit in LENGTH_UNITS else _sample(role, unit, found)
    for role, pattern in _PARTS.items():
        if re.fullmatch(pattern, word):
            return _sample(role, unit, None)
        either = f"{pattern}|ang|angle|c?ang(?:deg|rad)" if role == "phase" else pattern
        for form in (f"(?:{either})(?:{_COMPONENT})", f"(?:{_COMPONENT})(?:{either})"):
            if found := re.fullmatch(form, word):
                return _sample(role, unit, found)
    return None


def _sample(role: str, unit: str | None, found: re.Match[str] | None) -> Meaning | None:
    component = (found["s"] or "") if found else ""
    if found and found["field"]:
        # B is a flux density only if it says so; "by" and "br" have other meanings.
        if found["field"] == "b" and role != "phase" and not (unit or "").endswith("T"):
            return None
        component = found["field"].replace("b", "h") + _ABBREVIATED.get(found["axis"], found["axis"])
    return Meaning("magnitude" if role == "power" else role, unit, component, squared=role == "power")
