"""Which of several starts is the best fit, and whether to go on looking."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, namespace, to_host
from xnfft._solvers.dense.newton import certify, polish
from xnfft._solvers.dense.reduction import Levels, Reduction
from xnfft._solvers.dense.search import NEWTON_STEPS, Point, cold_linear, cool, follow, lift, restart, settle
from xnfft._solvers.settings import Settings
from xnfft._types import Array

_FIRST_RESTARTS, _BATCH, _ROUNDS = 3, 4, 4
# Where plain restarts fail, a well converged relaxation mostly succeeds; how long to keep it lifted varies.
_QUICK_LIFT = partial(lift, stages=2, steps=60)
_HARDER: list[Callable[..., Any]] = [
    partial(lift, stages=2, steps=120),
    partial(lift, stages=3, steps=120),
    partial(lift, stages=99, steps=200),
]
# Ends of a batch that get Newton steps; the others are worse, and stay as the descent left them.
_POLISHED = 3
# In noise variances: an end this close to the best fit may yet beat it.
_CLOSE = 300.0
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
) -> tuple[Point, list[Any], bool]:
    """The best fit, the ends of the other starts, and whether the fit is certified.

    ``given`` holds the groups' phases at a further start, and ``mirror`` the factors that make a fit's conjugate its
    twin. Ends are kept as phase factors, which outlast a change of levels.
    """
    wanted = _FIRST_RESTARTS if settings.restarts is None else settings.restarts
    levels, phases = cool(reduction, min(wanted, _FIRST_RESTARTS), rng)
    point, xp = settle(levels, phases[0], rng), namespace(phases)
    certified, alone = certify(point.levels.land, point.y)
    found, ends = [point.levels.land.backward(phases[1:])] if wanted else [], list[Any]()
    if given is not None and not alone:
        found.append(follow(point.levels, beside(np.exp(1j * np.angle(given)), phases)[None]))
    searches: list[Callable[..., Any]] = [] if certified else [_QUICK_LIFT]
    searches += [partial(restart, count=min(_BATCH, wanted - done)) for done in range(_FIRST_RESTARTS, wanted, _BATCH)]

    def enter(contenders: list[Any]) -> None:
        nonlocal point, ends, certified, alone
        before, (point, ends) = point, _contest(point, xp.concatenate(contenders), ends, rng)
        if point is not before:
            certified, alone = certify(point.levels.land, point.y)

    for _ in range(_ROUNDS):
        if alone or not (found or searches):
            break
        settings.report(0.5, "lifting and restarting")
        jobs = [(search, int(rng.integers(2**32))) for search in searches]
        enter(found + list(settings.map(partial(_search, point.levels), jobs)))
        confirmed = certified or any(same_minimum(point.levels.land.backward(end), point.y) for end in ends)
        # Unless the user has set the effort, go on until the best fit has been found twice.
        found, searches = [], _HARDER if settings.restarts is None and not confirmed and determined(point, rng) else []
    if not certified and reduction.group_count < reduction.samples.sum():
        enter([cold_linear(point.levels, rng, decibels=decibels) for decibels in (15, 45)])
    if mirror is not None and not alone:
        twin = follow(point.levels, point.levels.land.phases(point.y).conj() * beside(mirror, phases))
        # A twin that slides back is no independent witness.
        if not same_minimum(twin, point.y):
            enter([twin])
    return point, ends, certified


def _search(levels: Levels, job: tuple[Callable[..., Any], int]) -> Any:
    search, seed = job
    return search(levels, np.random.default_rng(seed))


def _contest(point: Point, found: Any, ends: list[Any], rng: np.random.Generator) -> tuple[Point, list[Any]]:
    """The best of the point and some new ones, and the ends with the losers added."""
    land, best, polished = point.levels.land, point.y, 0
    lowest, ends, costs = point.costs[-1], list(ends), to_host(land.cost(found))
    # How far above their minimum the descents stop shows in those that reach the best one.
    reach = np.inf if not any(same_minimum(land.backward(end), best) for end in ends) else 10 * _CLOSE
    for index in np.argsort(costs):
        y = found[int(index)]
        if polished < _POLISHED and costs[index] - lowest < reach and not same_minimum(y, best):
            y, polished = polish(land, y, NEWTON_STEPS, 1.0, to_beat=lowest + 30)[0], polished + 1
        if same_minimum(y, best):
            reach = min(reach, _CLOSE + 5 * max(costs[index] - lowest, 0))
        if (cost := float(land.cost(y))) < lowest - 2:
            y, best, lowest, reach = best, y, cost, np.inf
        ends.append(land.phases(y))
    return point if best is point.y else settle(point.levels, land.phases(best), rng), ends
