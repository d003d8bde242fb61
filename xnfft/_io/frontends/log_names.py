"""What the columns of a log or of a receiver's table are called, and what autopilots leave unsaid."""

import re
from dataclasses import dataclass
from functools import lru_cache

from xnfft._io.tables.names import known_unit, name_and_unit, name_readings

QUATERNION = ("q0", "q1", "q2", "q3")
ANGLES = ("yaw", "pitch", "roll")
PX4, ARDUPILOT, MAVLINK = "PX4", "ArduPilot", "MAVLink"
# Role: the names that stand for it, the best first, in lower case and without punctuation.
NAMES = {
    "time": (
        *("time", "timestamp", "timeus", "datetime", "utc", "t", "timeboot", "timeutc", "utctime", "unixtime"),
        *("gpstime", "systemtime", "elapsedtime"),
    ),
    "date": ("date",),
    "latitude": ("latitude", "lat", "latitudee7", "late7", "latint"),
    "longitude": ("longitude", "lon", "lng", "long", "longitudee7", "lone7", "lnge7", "lonint"),
    "height": ("height", "altitude", "alt", "altellipsoid", "altitudemsl", "altmsl", "altitudeellipsoid"),
    "yaw": ("yaw", "heading", "hdg"),
    "accuracy": ("accuracy", "eph"),
    "fix": ("fixtype", "gpsfixtype", "fix", "gpsfix", "fixquality", "gpsstatus"),
    "satellites": ("satellitesused", "satellitesvisible", "satellites", "nsats", "numsats", "sats"),
    "magnitude": ("magnitude", "power", "level"),
    **{name: (name,) for name in ("pitch", "roll", *QUATERNION, "phase", "signal")},
    **{name: (name,) for name in ("frequency", "polarization", "channel")},
}
USUAL_UNITS = {"latitude": "degree", "longitude": "degree", "accuracy": "m", **dict.fromkeys(QUATERNION, "1")}
# The unit of the column "timestamp", and those of other roles.
AUTOPILOT_UNITS = {
    PX4: ("us", dict.fromkeys(ANGLES, "radian")),
    ARDUPILOT: ("s", dict.fromkeys(ANGLES, "degree")),
    MAVLINK: ("s", {}),
}
_PLACES = {name: (role, rank) for role, names in NAMES.items() for rank, name in enumerate(names)}
# ArduPilot's clocks, in its newer and its older logs.
_ARDUPILOT_CLOCKS = {"timeus": "us", "timems": "ms"}
_FACTOR = r"(?:1e|10\^|e)[-+]?\d\d?|0\.0*[1-9]\d*|[1-9]\d*"
_FACTOR_FIRST = re.compile(rf"(?P<factor>{_FACTOR})[*x×]?(?P<unit>[a-zµ°]+)")
_FACTOR_LAST = re.compile(rf"(?P<unit>[a-zµ°]+?)(?:[*x×]|(?=e))(?P<factor>{_FACTOR})")


@dataclass(frozen=True)
class Heading:
    """Among the columns of one role, the lowest ``rank`` is taken."""

    role: str
    rank: tuple[bool, int]
    unit: str | None


def bare(header: str) -> str:
    return re.sub(r"[\W_]", "", header).lower()


def log_unit(text: str) -> str:
    """The usual spelling of a unit. One that tables do not know is left for pint."""
    return "centidegree" if text.lower() == "cdeg" else known_unit(text) or text


def step_and_unit(text: str) -> tuple[float, str]:
    """What one count of a scaled column is. "1e-7 deg", "degE7" and "deg * 1e7" all name the same step."""
    plain = text.lower().replace(" ", "")
    found = _FACTOR_FIRST.fullmatch(plain) or _FACTOR_LAST.fullmatch(plain)
    if not found or not (unit := known_unit(found["unit"])):
        return 1.0, text
    step = float(re.sub(r"^(10\^|e)", "1e", found["factor"]))
    return (step if found.re is _FACTOR_FIRST else min(step, 1 / step)), unit


@lru_cache(maxsize=4096)
def heading_of(header: str) -> Heading | None:
    if unit := _ARDUPILOT_CLOCKS.get(header.lower()):
        return Heading("time", (False, _PLACES["timeus"][1]), unit)
    header = re.sub("[°º]", " deg", header)
    name, bracket = name_and_unit(header)
    # A unit in brackets is surer than one that trails the name. The brackets of q[0] hold none.
    ways = [(header, "us" if bare(header) == "timeus" else None, False), (name, bracket, False)]
    ways += [(rest, unit, True) for rest, unit in name_readings(header.lower()[:200]) if unit and unit != "1"]
    for rest, unit, trails in ways:
        place = _PLACES.get(bare(rest))
        if place and (not (unit or "").isdigit() or (unit == "1" and place[0] in ("signal", "magnitude"))):
            return Heading(place[0], (trails, place[1]), unit and log_unit(unit))
    # The unit may stand twice, as when each cell has it too.
    inner = heading_of(name) if bracket else None
    return inner if inner and bracket and inner.unit == log_unit(bracket) else None


def autopilot_of(headers: list[str]) -> str | None:
    """Their exports state no units, and are known by their columns."""
    names = set(map(bare, headers))
    if not names.isdisjoint(("timebootms", "timeusec")) and not names.isdisjoint(("hdg", "cog", "rollspeed")):
        return MAVLINK
    if "timeus" in names or "timems" in map(str.lower, headers):
        return ARDUPILOT
    marks = ("eph", "veln", "velnms", "quatresetcounter", "deltaqreset0")
    return PX4 if "timestamp" in names and not names.isdisjoint(marks) else None
