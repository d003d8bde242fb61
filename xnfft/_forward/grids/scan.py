"""What the search for a grid is given, and the steps that planes and rings share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.probes.receivers import Sampling
from xnfft._util.types import Array

# Of the distance between samples: coordinates that lie closer than this are taken to be the same.
_SAME_PLACE = 0.1
# The same for the components of unit vectors.
_SAME_DIRECTION = 0.03
# The relative rms change of the samples up to which a scan may be moved onto its grid: -50 dB, which averages out.
_HARMLESS = 3e-3
# The same where the coordinates were rounded, so that the grid is nearer to the truth than they are.
_HARMLESS_IF_ROUNDED = 0.1
# Of the last digit. Rounding moves a coordinate by half of it, and the fitted grid is a little off too.
_ROUNDING_REACH = 0.9
_TEST_DIPOLES = 4


@dataclass(frozen=True, eq=False)
class Scan:
    """The samples that are present. Vectors have the shape (sample, 3); samples of one channel share a probe."""

    positions: Array
    polarizations: Array
    boresights: Array | None
    channels: Array
    receivers: DipoleSet

    @classmethod
    def of(cls, sampling: Sampling, present: Array, positions: Array, receivers: DipoleSet) -> "Scan":
        taken = slice(None) if present.all() else present
        boresights = None if sampling.boresights is None else sampling.boresights[taken]
        return cls(
            positions, sampling.polarizations[taken], boresights, np.flatnonzero(present) % sampling.shape[2], receivers
        )

    @cached_property
    def tolerance(self) -> float:
        """The distance below which two coordinates are the same."""
        extent = np.linalg.norm([np.ptp(coordinate) for coordinate in self.positions.T])
        return float(_SAME_PLACE * extent / np.sqrt(len(self.positions)))

    def probes(self, samples: Array) -> DipoleSet:
        """The receivers of these samples in this order, each about its own position."""
        place = np.full(self.receivers.count, -1)
        place[samples] = np.arange(samples.size)
        owners = self.receivers.owner
        rows = np.flatnonzero(place[owners] >= 0)
        offsets = self.receivers.positions[rows] - self.positions[owners[rows]]
        electric, magnetic = self.receivers.electric[rows], self.receivers.magnetic[rows]
        return DipoleSet(offsets, electric, magnetic, place[owners[rows]], samples.size)

    def lies_on(self, samples: Array, places: Array, probes: DipoleSet, antenna: Array, k: float) -> bool:
        """Whether ``probes`` at ``places`` read what these samples do, from sources at the points ``antenna``."""
        rng = np.random.default_rng(0)
        points = antenna[rng.integers(len(antenna), size=_TEST_DIPOLES)]
        sources = DipoleSet.single(points, *rng.normal(size=(2, _TEST_DIPOLES, 3)))
        recorded = self.positions[samples]
        actual = sources.matrix(placed(self.probes(samples), recorded), k)

        def change(positions: Array) -> float:
            return float(np.linalg.norm(sources.matrix(placed(probes, positions), k) - actual) / np.linalg.norm(actual))

        moved = change(places)
        if moved <= _HARMLESS:
            return True
        rounded = np.abs(recorded - places).max() <= _ROUNDING_REACH * _last_digit(recorded)
        return bool(rounded and moved <= _HARMLESS_IF_ROUNDED and change(recorded) <= _HARMLESS)


def _last_digit(coordinates: Array) -> float:
    """The largest power of ten of which all are multiples, or zero."""
    for unit in 10.0 ** -np.arange(8):
        if np.abs(coordinates / unit - np.rint(coordinates / unit)).max() < 0.01:
            return float(unit)
    return 0.0


def placed(probes: DipoleSet, positions: Array) -> DipoleSet:
    return replace(probes, positions=probes.positions + positions[probes.owner])


def repeated(probes: DipoleSet, which: Array, signs: Array) -> DipoleSet:
    """A copy of one of the probes for each entry of ``which``, times its sign."""
    sizes = np.bincount(probes.owner, minlength=probes.count)
    owner = np.repeat(np.arange(which.size), sizes[which])
    within = np.arange(owner.size) - (np.cumsum(sizes[which]) - sizes[which])[owner]
    rows = np.argsort(probes.owner, kind="stable")[(np.cumsum(sizes) - sizes)[which[owner]] + within]
    electric, magnetic = (signs[owner, None] * weights[rows] for weights in (probes.electric, probes.magnetic))
    return DipoleSet(probes.positions[rows], electric, magnetic, owner, which.size)


def split(labels: Array, values: Array, gap: float) -> Array:
    """Labels from 0, which also part the samples of one label wherever their values leave a gap."""
    span = float(np.ptp(values))
    if span <= gap:
        return labels
    keys = labels * (span + 2 * gap) + values
    order = np.argsort(keys)
    finer = np.empty_like(order)
    finer[order] = np.cumsum(np.diff(keys[order], prepend=keys[order[0]]) > gap)
    return finer


def split_by_orientation(labels: Array, polarizations: Array, boresights: Array | None) -> Array:
    """A probe that is turned by half a circle about its boresight keeps its label."""
    for first, second in zip(*np.triu_indices(3), strict=True):
        labels = split(labels, polarizations[:, first] * polarizations[:, second], _SAME_DIRECTION)
    for component in () if boresights is None else boresights.T:
        labels = split(labels, component, _SAME_DIRECTION)
    return labels


def means(labels: Array, values: Array) -> Array:
    return np.bincount(labels, values) / np.bincount(labels)


def members(labels: Array) -> Array:
    """One sample of each label."""
    chosen = np.empty(labels.max() + 1, dtype=int)
    chosen[labels] = np.arange(labels.size)
    return chosen


def axes_about(axis: int) -> Array:
    """The coordinate axes in right-handed order, with this one last."""
    return (axis + 1 + np.arange(3)) % 3
