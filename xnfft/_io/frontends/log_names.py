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
    "time": ("time", "timestamp", "timeus", "datetime", "utc", "t", "timeboot", "timeutc", "utctime", "unixtime"),
    "date": ("date",),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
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
_SCALED = {"dege7": "1e-7 * degree", "1e-7deg": "1e-7 * degree", "deg*1e7": "1e-7 * degree", "cdeg": "centidegree"}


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
    return _SCALED.get(text.lower().replace(" ", "")) or known_unit(text) or text


@lru_cache(maxsize=4096)
def heading_of(header: str) -> Heading | None:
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
    if "timeus" in names:
        return ARDUPILOT
    marks = ("eph", "veln", "velnms", "quatresetcounter", "deltaqreset0")
    return PX4 if "timestamp" in names and not names.isdisjoint(marks) else None
