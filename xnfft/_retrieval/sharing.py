"""One instrument for a sweep or a batch: a few fits go first, and what they share holds for all."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from xnfft._retrieval.setup.request import Request
from xnfft._solvers.calibration.pooling import pooled
from xnfft._solvers.terms import Known

Unit = TypeVar("Unit")

# Where a piece of a solution carries what its fit has shown. It is never stored.
SHOWN = "shown"
_MOST_PILOTS = 5
# Standing waves turn evenly with frequency, so pilots at even steps could all meet them at the same phase.
_UNEVENNESS = 1.3


def pilots_among(units: Sequence[Unit], request: Request) -> list[Unit]:
    """Well-spread ones. None, if there is nothing to share."""
    if len(units) < 2 or request.calibrate == {} or not request.refine:
        return []
    places = np.linspace(0, 1, _MOST_PILOTS) ** _UNEVENNESS * (len(units) - 1)
    return (
        list(units) if len(units) <= _MOST_PILOTS else [units[place] for place in np.unique(places.round().astype(int))]
    )


def shared_by(pieces: Sequence[xr.Dataset]) -> tuple[Known, bool]:
    """What the pilots' pieces share, and whether those pieces stand under it."""
    fits = [shown for piece in pieces if (shown := piece.encoding.get(SHOWN)) is not None]
    known = pooled(fits)
    found = any(own.corrected for own in fits) or any(own is not None for own in known.parts.values())
    # A pilot that has shown far less of the discrepancy than the others would be too sure of itself.
    stand = not (known.parts and found) and all(2 * own.discrepancy >= known.discrepancy for own in fits)
    return known, stand
