"""First guesses of the antenna's box, from the rays and from the shape of the scan."""

from collections.abc import Iterator

import numpy as np

from xnfft._forward.geometry.surfaces import Box
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.site.rays import Focus, antennas_side, scan_middle, spread_from_levels
from xnfft._retrieval.site.sight import Sight, flat_axis, some_of
from xnfft._retrieval.site.trial import is_clear
from xnfft._util.types import Array

# An even aperture is 3.5 standard deviations wide, and a tapered one about 5.
_WIDTH_IN_SPREADS = 4.4
# In wavelengths: what is added to every guess, and a usual distance of a planar scan.
_PADDING, _USUAL_DISTANCE = 0.7, 4.0
_GROWTH, _SHRINKING, _MOST_SHRINKS = 1.6, 0.85, 20
# The samples above this level, relative to the peak, are the antenna's footprint on a plane.
_FOOTPRINT = 10 ** (-20 / 20)


def first_guesses(sight: Sight, focus: Focus | None, request: Request) -> Iterator[Box]:
    """The likeliest first. All keep off the probes; for a flat scan they are apertures."""
    axis, guesses = flat_axis(sight.positions), []
    for center, size in _extents(sight, focus, axis):
        size = size + _PADDING * sight.wavelength
        if axis is not None:
            size[axis] = 0
        guesses.append((center, size))
    for scale in (1, _GROWTH, 1 / _GROWTH):
        for center, size in guesses:
            if (box := cleared(Box(scale * size, center), sight, request)) is not None:
                yield box


def cleared(box: Box, sight: Sight, request: Request) -> Box | None:
    """Cut off at the ground, and shrunk until it keeps off the probes; None if its middle does not."""
    low, high = box.center - box.size / 2, box.center + box.size / 2
    if request.ground is not None and low[2] < request.ground.height:
        # The rays come from the antenna and its image, so the antenna is in the upper part of what they show.
        high[2] = request.ground.height + (2 * np.abs([low[2], high[2]] - np.array(request.ground.height)).max()) / 2
        low[2] = request.ground.height if box.size[2] else high[2]
    for shrinks in range(_MOST_SHRINKS):
        box = Box((high - low) * _SHRINKING**shrinks, (low + high) / 2)
        if is_clear(box, sight, request):
            return box
    return None


def _extents(sight: Sight, focus: Focus | None, axis: int | None) -> Iterator[tuple[Array, Array]]:
    if focus is not None and (axis is None or _beyond_the_planes(sight, axis, focus.center[axis])):
        yield focus.center, _WIDTH_IN_SPREADS * focus.spread
    if axis is None:
        points = some_of(sight.positions)
        middle = scan_middle(points)
        reach = np.median(np.linalg.norm(points - middle, axis=1))
        # An origin that is near the middle of the scan was most likely put at the antenna.
        near_origin = sight.wavelength / 4 < np.linalg.norm(middle) < reach / 2
        for center in [np.zeros(3), middle] if near_origin else [middle]:
            yield center, _WIDTH_IN_SPREADS * spread_from_levels(sight, center)
        return
    side = _brighter_side(sight, axis)
    heights = side * sight.positions[:, axis]
    nearest = heights > heights.max() - sight.wavelength / 4
    points, levels = sight.positions[nearest], np.abs(sight.samples[nearest])
    center = levels**2 @ points / np.sum(levels**2)
    origin_beyond = heights.max() < -sight.wavelength / 2
    center[axis] = 0 if origin_beyond else side * (heights.max() + _USUAL_DISTANCE * sight.wavelength)
    lit = points[levels > _FOOTPRINT * levels.max()]
    footprint, corner = np.ptp(lit, axis=0), lit.min(axis=0)
    yield center, np.minimum(_WIDTH_IN_SPREADS * spread_from_levels(sight, center), footprint)
    yield np.where(np.arange(3) == axis, center, corner + footprint / 2), footprint


def _beyond_the_planes(sight: Sight, axis: int, level: float) -> bool:
    """A lens may focus its rays between the planes, which is no place for the antenna."""
    return not sight.positions[:, axis].min() < level < sight.positions[:, axis].max()


def _brighter_side(sight: Sight, axis: int) -> int:
    """The antenna's side of a flat scan. If the origin is among the planes, the brighter of the outer ones tells."""
    heights = sight.positions[:, axis]
    low, high, margin = heights.min(), heights.max(), sight.wavelength / 2
    if high - low < margin or low > margin or high < -margin or sight.campaign.sampling.boresights is not None:
        return antennas_side(sight, axis)
    return 1 if (heights[np.argmax(np.abs(sight.samples))] > (low + high) / 2) else -1
