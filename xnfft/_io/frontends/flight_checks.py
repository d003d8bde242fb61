"""Which readings a log covers, and whether its positions are good enough for them."""

import numpy as np

from xnfft._io.frontends.fixes import FARTHEST
from xnfft._io.frontends.track import Record
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array

# In wavelengths. Errors of position of this size bring a pattern to about the default tolerance.
NEEDED_ACCURACY = 1 / 30
# In metres. No near-field flight lies wholly so far below its antenna.
_DEEPEST = 2.0


def covered(times: Array, records: list[Record], max_gap: float | None) -> Array:
    pauses = np.array([record.pauses(times) for record in records])
    limits = np.array([[record.longest_pause(max_gap)] for record in records])
    kept, inside = (pauses <= limits).all(axis=0), ~np.isnan(pauses).any(axis=0)
    if not inside.any():
        first, last = max(record.times[0] for record in records), min(record.times[-1] for record in records)
        known = times[np.isfinite(times)]
        span = f"from {known.min():.1f} to {known.max():.1f} s" if known.size else "nowhere"
        raise InputError(
            f"No reading falls within the log. On its clock {records[0].log.name('time')!r}, it runs from {first:.1f} "
            f"to {last:.1f} s, and the readings {span}. Check clock_offset (the receiver's clock less the log's) and "
            "the units of time. If a table has another clock, name that with columns=."
        )
    if not kept.any():
        raise InputError(
            f"Every reading within the log's time falls into a pause of {pauses.max(axis=0)[inside].min():.3g} s or "
            f"more, but max_gap is {limits.min():.3g} s. Pass a longer max_gap= if the aircraft flew smoothly there."
        )
    if not kept.all():
        warn(
            f"{np.sum(~kept)} of {kept.size} readings were left out: {np.sum(~inside)} lie outside the log's "
            f"time, and {np.sum(inside & ~kept)} in its gaps. If that is unexpected, check clock_offset and max_gap."
        )
    return np.asarray(kept)


def check_flight(points: Array, times: Array, place: Record, wavelength: float) -> None:
    log = place.log
    if (nearest := np.linalg.norm(points, axis=1).min()) > FARTHEST:
        latitude, longitude, height = place.values[0]
        raise InputError(
            f"The flight stays {nearest / 1e3:.4g} km from the antenna; the log begins at latitude {latitude:.6f}, "
            f"longitude {longitude:.6f} and a height of {height:.6g} m. Check the order and signs in antenna=, and the "
            f"unit of {log.name('height')!r}, which units={{'height': 'mm'}} would state."
        )
    if (highest := points[:, 2].max()) < -_DEEPEST:
        warn(
            f"The whole flight lies {-highest:.3g} m or more below the antenna. Check that the antenna's height counts "
            f"from the same level as the log's {log.name('height')!r}: sea, ellipsoid or ground."
        )
    for time, size in sorted(place.breaks.items()):
        row, before = place.rows[np.searchsorted(place.times, time)], np.sum(times < time)
        warn(
            f"In {log.what}, the position jumps by {size:.3g} m at {log.table.place(row)} and does not come back, as "
            f"when the receiver finds another solution. The track is off by that much on one side: {before} "
            f"readings lie before the jump and {times.size - before} after it. Keep the side that is right."
        )
    _check_accuracy(times, place, wavelength)


def _check_accuracy(times: Array, place: Record, wavelength: float) -> None:
    if "accuracy" not in place.log.columns:
        return
    stated, needed = place.log.numbers("accuracy", "m")[place.rows], NEEDED_ACCURACY * wavelength
    if not (known := np.isfinite(stated)).any():
        return
    errors = np.interp(times, place.times[known], stated[known])
    if (poor := errors > needed).any():
        error, share = np.median(errors[poor]), "" if poor.all() else f" at {poor.sum()} of {poor.size} readings"
        warn(
            f"The log gives its positions an error of {error:.2g} m{share}, which is {error / wavelength:.2g} "
            f"wavelengths; a near-field transformation needs about {needed:.2g} m. "
            "Fly with RTK, or use post-processed positions."
        )
