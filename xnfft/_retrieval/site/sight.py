"""The samples of one frequency, as plain arrays, and the shape of the scan that took them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xnfft._datasets.campaign import Campaign
from xnfft._util.types import Array
from xnfft._util.units import wavenumber

# A scan is flat if it is this thin for its width, or if it lies on so few planes with so many samples on each.
_THIN, _MOST_PLANES, _FEWEST_ON_A_PLANE = 0.05, 20, 0.04
_PLANE_BINS, _MOST_SURVEYED = 200, 5000


@dataclass(frozen=True, eq=False)
class Sight:
    """``kept`` marks the campaign's samples that the other arrays hold. Phases agree within each group."""

    campaign: Campaign
    index: int
    kept: Array
    samples: Array
    groups: Array

    @classmethod
    def of(cls, campaign: Campaign, index: int, samples: Array | None = None) -> "Sight":
        """Of the campaign's own samples, or of others in their place, which are NaN where missing."""
        assert campaign.samples is not None
        samples = campaign.samples[index] if samples is None else samples
        kept = np.isfinite(samples)
        groups = np.unique(campaign.groups[index][kept], return_inverse=True)[1]
        return cls(campaign, index, kept, samples[kept] / np.abs(samples[kept]).max(), groups)

    @property
    def k(self) -> float:
        return wavenumber(self.campaign.frequencies[self.index])

    @property
    def wavelength(self) -> float:
        return 2 * np.pi / self.k

    @cached_property
    def positions(self) -> Array:
        return self.campaign.sampling.positions[self.kept]

    @property
    def coherent(self) -> bool:
        return not self.groups.any()

    def thinned(self, count: int) -> "Sight":
        """About so many samples, drawn at random. Small groups stay whole, since their phases need each other."""
        if self.samples.size <= count:
            return self
        rng = np.random.default_rng(0)
        whole = np.bincount(self.groups).max() < np.sqrt(count)
        lots = rng.random(self.groups.max() + 1)[self.groups] if whole else rng.random(self.groups.size)
        chosen, kept = lots < count / self.samples.size, self.kept.copy()
        kept[self.kept] = chosen
        groups = np.unique(self.groups[chosen], return_inverse=True)[1]
        return replace(self, kept=kept, samples=self.samples[chosen], groups=groups)


def some_of(positions: Array) -> Array:
    """Enough finite positions to tell a scan's shape."""
    if len(positions) > _MOST_SURVEYED:
        positions = positions[np.random.default_rng(0).integers(len(positions), size=_MOST_SURVEYED)]
    return positions[np.isfinite(positions).all(axis=1)]


def flat_axis(positions: Array) -> int | None:
    """The axis that a scan's planes are normal to; None for any other scan, the faces of a box included."""
    points = some_of(positions)
    extent = np.ptp(points, axis=0)
    if np.sort(extent)[1] == 0:
        return None
    if extent.min() < _THIN * np.sort(extent)[1]:
        return int(extent.argmin())
    for axis in (2, 1, 0):
        levels = np.rint((points[:, axis] - points[:, axis].min()) / extent[axis] * _PLANE_BINS).astype(int)
        counts = np.bincount(levels)
        planes = np.count_nonzero(counts)
        if planes <= _MOST_PLANES and counts[counts > 0].min() >= _FEWEST_ON_A_PLANE * len(points):
            # The rings of a cylinder lie on planes too, but leave their middles empty.
            sheets = (np.delete(points[levels == level], axis, axis=1) for level in np.flatnonzero(counts))
            if all(map(_is_filled, sheets)):
                return axis
    return None


def _is_filled(sheet: Array) -> bool:
    half = np.ptp(sheet, axis=0) / 2
    return bool(half.all() and (np.abs(sheet - sheet.min(axis=0) - half) < half / 2).all(axis=1).any())
