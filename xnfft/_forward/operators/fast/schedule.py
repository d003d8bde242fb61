"""Which cluster reaches which targets, and how: by spherical waves, through its children, or by the direct sum.

Costs are rough nanoseconds on one core in double precision. Only their ratios count, and they change the speed of
a product, never its accuracy.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xnfft._forward.operators.fast.clusters import Cluster
from xnfft._forward.operators.fast.gridding import OVERSAMPLING, window_width
from xnfft._forward.operators.fast.shells import radial_phase, shell_numbers
from xnfft._util.types import Array

PAIR_COST = 4.5
_SOURCE_COST = 5e3
_TARGET_COST = 150
_SQUARE_RING_COST = 3e3
_CALL_COST = 3e5
# The table of Legendre functions grows with the cube of this, and is about 0.9 GB here.
_MOST_RINGS = 640
_THICKNESSES = (3.0, 12.0, 40.0)
# Waves start at one of these multiples of the least distance at which their series is stable.
_STARTS = (1.0, 1.5, 2.5)
_SAMPLE = 400


class Waves(NamedTuple):
    """A cluster, the targets that its waves reach, and the thickness of their shells."""

    cluster: Cluster
    targets: Array
    thickness: float


class Near(NamedTuple):
    sources: Array
    targets: Array


@dataclass
class Schedule:
    """``roots`` are the clusters with waves that have no ancestor with waves."""

    cost: float = 0.0
    roots: list[Cluster] = field(default_factory=list)
    waves: list[Waves] = field(default_factory=list)
    near: list[Near] = field(default_factory=list)

    def memory(self) -> float:
        """Bytes, in double precision, for the targets' places and for the tables of Legendre functions."""
        places = 60.0 * (sum(len(w.targets) for w in self.waves) + sum(len(n.targets) for n in self.near))
        return places + sum(4.0 * rings**3 + 8e3 * rings**2 for rings in {w.cluster.rings for w in self.waves})


class _Estimate(NamedTuple):
    cost: float
    thickness: float = 0.0


def _wave_cost(cluster: Cluster, sample: Array, weight: float, components: int) -> _Estimate:
    """For targets of which each in the sample stands for ``weight``."""
    rings, width = cluster.rings, window_width(cluster.accuracy)
    if not len(sample) or rings > _MOST_RINGS:
        return _Estimate(np.inf if len(sample) else 0.0)
    offsets = sample - cluster.center
    distances = np.maximum(np.linalg.norm(offsets, axis=1), rings)
    phases, latitudes = radial_phase(rings, distances), np.arcsin(offsets[:, 2] / distances)
    halves = 1 + int(latitudes.min() < 0 < latitudes.max())
    rows = OVERSAMPLING * rings * np.ptp(latitudes) / np.pi + halves * width
    layer_cost = components * rings * (rows * (30 + 0.12 * rings) + 6 * halves * rings)
    estimates = []
    for thickness in _THICKNESSES:
        shells = np.count_nonzero(np.bincount(shell_numbers(phases, thickness)))
        span = np.ptp(phases) / np.ceil(np.ptp(phases) / thickness + 1e-9)
        layers = 1 + span / 5 + cluster.accuracy.exponent / 3.5 * min(span, 10) ** 0.25
        gather = weight * len(sample) * (_TARGET_COST + 0.12 * width**2 * components * layers)
        estimates.append(_Estimate(gather + shells * (layers * layer_cost + halves * _CALL_COST), thickness))
    cost, thickness = min(estimates)
    return _Estimate(cost + _CALL_COST + components * rings**2 * (150 + 0.5 * rings), thickness)


def _reach(cluster: Cluster) -> float:
    """Closer than this the highest degrees grow, and their errors with them."""
    return cluster.rings + 2.0


def _deferred_cost(cluster: Cluster, sample: Array, weight: float, components: int) -> float:
    """The cost of leaving targets to the children."""
    pairs = PAIR_COST * weight * len(sample)
    if not cluster.children or not len(sample):
        return pairs * len(cluster.members)
    typical = cluster.children[:: 1 + len(cluster.children) // 4]
    costs = [min(pairs * len(c.members), _wave_cost(c, sample, weight, components).cost) for c in typical]
    return float(np.mean(costs)) * len(cluster.children)


def least_cost(source_count: int, target_count: int) -> float:
    """No schedule with waves is much cheaper than this."""
    return _SOURCE_COST * source_count + _TARGET_COST * target_count


def make_schedule(root: Cluster, targets: Array, components: int) -> Schedule:
    """For targets of shape (point, 3), at which this many components of the field are wanted."""
    schedule = Schedule()

    def visit(cluster: Cluster, left: Array, has_pattern: bool) -> None:
        direct = PAIR_COST * len(cluster.members) * len(left)
        entry = 0.0 if has_pattern else _SOURCE_COST * len(cluster.members) + _SQUARE_RING_COST * cluster.rings**2
        if direct > 4 * _CALL_COST + (0 if has_pattern else _SOURCE_COST * len(cluster.members)):
            start, estimate = _best_start(cluster, targets, left, components)
            if np.isfinite(start) and estimate.cost + entry < direct:
                far = np.linalg.norm(targets[left] - cluster.center, axis=1) >= start
                schedule.waves.append(Waves(cluster, left[far], estimate.thickness))
                schedule.roots += [] if has_pattern else [cluster]
                schedule.cost += estimate.cost + entry
                left, has_pattern = left[~far], True
            if len(left) and cluster.children:
                visit_children(cluster, left, has_pattern)
                return
        add_near(cluster, left)

    def add_near(cluster: Cluster, left: Array) -> None:
        if len(left):
            schedule.near.append(Near(cluster.members, left))
            schedule.cost += PAIR_COST * len(cluster.members) * len(left)

    def visit_children(cluster: Cluster, left: Array, has_pattern: bool) -> None:
        cost, roots, waves, near = schedule.cost, len(schedule.roots), len(schedule.waves), len(schedule.near)
        for child in cluster.children:
            visit(child, left, has_pattern)
        if schedule.cost - cost > 0.95 * PAIR_COST * len(cluster.members) * len(left):
            del schedule.roots[roots:], schedule.waves[waves:], schedule.near[near:]
            schedule.cost = cost
            add_near(cluster, left)

    visit(root, np.arange(len(targets), dtype=np.int32), False)
    return schedule


def _best_start(cluster: Cluster, targets: Array, left: Array, components: int) -> tuple[float, _Estimate]:
    """The distance from which the cluster's own waves are the cheapest way; infinite if they never are."""
    # An irrational stride does not fall into step with a regular scan.
    picks = (np.arange(min(_SAMPLE, len(left))) * (np.sqrt(5) - 1) / 2 % 1 * len(left)).astype(int)
    sample, weight = targets[left[picks]], len(left) / len(picks)
    distances = np.linalg.norm(sample - cluster.center, axis=1)
    options = {}
    for start in (*(_reach(cluster) * np.array(_STARTS)), np.inf):
        far = distances >= start
        if far.any() or start == np.inf:
            estimate = _wave_cost(cluster, sample[far], weight, components)
            between = sample[~far & (distances >= _reach(cluster))]
            options[start] = estimate.cost + _deferred_cost(cluster, between, weight, components), estimate
    start = min(options, key=lambda start: options[start][0])
    return start, options[start][1]
