"""One instrument for a sweep or a batch: a few fits go first, and what they share holds for all."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xnfft._retrieval.setup.request import Request
from xnfft._solvers.calibration.pooling import Shown, pooled
from xnfft._solvers.terms import Known

Unit = TypeVar("Unit")

# In a piece's encoding: what its fit has shown, and whether it is a pilot's, which may yet be solved again.
SHOWN, PROVISIONAL = "shown", "provisional"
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


class Sharing(NamedTuple):
    """What the pilots share, and whether that has an error, or takes one from any of them."""

    known: Known
    corrects: bool

    def upholds(self, pilot: xr.Dataset) -> bool:
        """One that has shown far less of the discrepancy than the others would be too sure of itself."""
        return not self.corrects and all(2 * own.discrepancy >= self.known.discrepancy for own in _shown([pilot]))


def shared_by(pilots: Sequence[xr.Dataset]) -> Sharing:
    known = pooled(fits := _shown(pilots))
    found = any(own.corrected for own in fits) or any(own is not None for own in known.parts.values())
    return Sharing(known, bool(known.parts) and found)


def _shown(pieces: Sequence[xr.Dataset]) -> list[Shown]:
    return [Shown(*shown) for piece in pieces if (shown := piece.encoding.get(SHOWN)) is not None]
