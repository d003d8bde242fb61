"""Which of several starts is the best fit, and whether to go on looking."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xnfft._solvers.arrays import beside, namespace, to_host
from xnfft._solvers.dense.newton import certify, polish
from xnfft._solvers.dense.reduction import Levels, Reduction
from xnfft._solvers.dense.search import NEWTON_STEPS, Point, cold_linear, cool, follow, lift, restart, settle
from xnfft._solvers.result import PLAUSIBLE
from xnfft._solvers.settings import Settings
from xnfft._types import Array

Search: TypeAlias = Callable[[Levels, np.random.Generator], Any]

_FIRST_RESTARTS, _BATCH = 3, 4
# Rounds of harder searches, times the entries of W.
_HARDER_WORK = 2.5e6
# Where plain restarts fail, a well converged relaxation mostly succeeds; how long to keep it lifted varies.
_QUICK_LIFT = partial(lift, stages=2, steps=60)
_HARDER: list[Search] = [
    partial(lift, stages=2, steps=120),
    partial(lift, stages=3, steps=120),
    partial(lift, stages=99, steps=200),
]
_COLD: list[Search] = [partial(cold_linear, decibels=15), partial(cold_linear, decibels=45)]
# Ends of a batch that get Newton steps; the others are worse, and stay as the descent left them.
_POLISHED = 3
# In noise variances: an end this close to the best fit may yet beat it, and one this close is as good.
_CLOSE, _TIED = 300.0, 2.0
# Points closer than this, relative to their norm, are the same minimum.
_SAME = 0.02
# A fit whose relative error is beyond this is not worth more work.
_LOST = 0.3


def same_minimum(a: Any, b: Any) -> bool:
    xp = namespace(a)
    cosine = float(xp.abs(xp.vdot(a, b)) / (xp.linalg.norm(a) * xp.linalg.norm(b) + 1e-300))
    return 2 - 2 * cosine < _SAME**2


def determined(point: Point, rng: np.random.Generator) -> bool:
    xp = namespace(point.y)
    return float(xp.linalg.norm(point.curvature.draw(rng, 4))) / 2 < _LOST * float(xp.linalg.norm(point.y))


def find_best(
    reduction: Reduction, given: Array | None, mirror: Array | None, settings: Settings, rng: np.random.Generator
) -> "Contest":
    """Search until the best fit is shown to be alone, has been found twice, or has an equal.

    ``given`` holds the groups' phases at a further start, and ``mirror`` the factors that make a fit's conjugate its
    twin.
    """
    wanted = _FIRST_RESTARTS if settings.restarts is None else settings.restarts
    levels, phases = cool(reduction, min(wanted, _FIRST_RESTARTS), rng)
    contest = Contest(settle(levels, phases[0], rng), None if mirror is None else beside(mirror, phases), rng)
    if contest.alone:
        return contest

    def run(searches: list[Search]) -> list[Any]:
        settings.report(0.5, "lifting and restarting")
        jobs = [(search, int(rng.integers(2**32))) for search in searches]
        return list(settings.map(partial(_search, contest.point.levels), jobs))

    levels = contest.point.levels
    found = [levels.land.backward(phases[1:])] if wanted else []
    if given is not None:
        found.append(follow(levels, beside(np.exp(1j * np.angle(given)), phases)[None]))
    searches: list[Search] = [] if contest.certified else [_QUICK_LIFT]
    searches += [partial(restart, count=min(_BATCH, wanted - done)) for done in range(_FIRST_RESTARTS, wanted, _BATCH)]
    contest.enter(found + run(searches))
    if not contest.certified and reduction.group_count < reduction.samples.sum():
        contest.enter(run(_COLD))
    rounds = int(np.clip(_HARDER_WORK / levels.land.w.size, 1, 4)) if settings.restarts is None else 0
    for done in range(rounds):
        if contest.decided(PLAUSIBLE if done else _TIED) or not determined(contest.point, rng):
            break
        contest.enter(run(_HARDER))
    return contest


def _search(levels: Levels, job: tuple[Search, int]) -> Any:
    search, seed = job
    return search(levels, np.random.default_rng(seed))


class Contest:
    """The best fit so far. The ends of the other starts are kept as phase factors, which outlast a change of levels."""

    def __init__(self, point: Point, mirror: Any, rng: np.random.Generator) -> None:
        self.point, self.ends, self._mirror, self._rng = point, list[Any](), mirror, rng
        self.certified, self.alone = certify(point.levels.land, point.y)
        self._twinned: Point | None = None

    def rivals(self) -> list[tuple[Any, float, bool]]:
        """Each end, its excess cost, and whether it is the best fit over again."""
        land, best = self.point.levels.land, self.point
        points = [land.backward(end) for end in self.ends]
        return [(y, float(land.cost(y)) - best.costs[-1], same_minimum(y, best.y)) for y in points]

    def decided(self, margin: float) -> bool:
        """Whether more starts would change nothing: the fit is confirmed, or the samples allow another as well."""
        return self.certified or any(same or excess < margin for _, excess, same in self.rivals())

    def enter(self, found: list[Any]) -> None:
        """Let new ends compete, and then the winner's twin."""
        if found:
            self._compare(namespace(self.point.y).concatenate(found))
        if self._mirror is not None and not self.alone and self._twinned is not self.point:
            levels = self.point.levels
            twin = follow(levels, levels.land.phases(self.point.y).conj() * self._mirror)
            # A twin that slides back is no independent witness.
            if not same_minimum(twin, self.point.y):
                self._compare(twin)
            self._twinned = self.point

    def _compare(self, found: Any) -> None:
        land, best, polished = self.point.levels.land, self.point.y, 0
        lowest, costs = self.point.costs[-1], to_host(land.cost(found))
        # How far above their minimum the descents stop shows in those that reach the best one.
        reach = 10 * _CLOSE if any(same for *_, same in self.rivals()) else np.inf
        for index in np.argsort(costs):
            y = found[int(index)]
            if polished < _POLISHED and costs[index] - lowest < reach and not same_minimum(y, best):
                y, polished = polish(land, y, NEWTON_STEPS, 1.0, to_beat=lowest + 30)[0], polished + 1
            if same_minimum(y, best):
                reach = min(reach, _CLOSE + 5 * max(costs[index] - lowest, 0))
            if (cost := float(land.cost(y))) < lowest - _TIED:
                y, best, lowest, reach = best, y, cost, np.inf
            self.ends.append(land.phases(y))
        if best is not self.point.y:
            self.point = settle(self.point.levels, land.phases(best), self._rng)
            self.certified, self.alone = certify(self.point.levels.land, self.point.y)
