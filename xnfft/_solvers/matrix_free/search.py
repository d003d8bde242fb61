"""Finding the best fit: the linear start, refinement, the certificate, the lift and independent restarts."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import namespace, to_device
from xnfft._solvers.dense.landscape import powers
from xnfft._solvers.matrix_free.budget import Effort
from xnfft._solvers.matrix_free.certificate import certify
from xnfft._solvers.matrix_free.descent import Descent, descend
from xnfft._solvers.matrix_free.model import Model, Point, Scene, first_model
from xnfft._solvers.matrix_free.products import inner
from xnfft._solvers.settings import Settings
from xnfft._types import Array

# The share of the signal by which a result, and a mere start, may still be moving when the usual steps are spent.
_FINAL, _ROUGH = 1e-3, 3e-2
# A rival takes over if its cost is lower by this many noise variances.
_BETTER = 1.0
_NUDGE = 0.1


class Found(NamedTuple):
    best: Descent
    certified: bool
    rivals: list[Descent]
    history: list[float]


def search(scene: Scene, settings: Settings, start: Array | None, rng: np.random.Generator) -> Found:
    settings.report(0.1, "starting")
    model, point = _start(first_model(scene), start, rng)
    settings.report(0.25, "refining")
    best = _refine(model, point, adapt=True)
    history = list(best.history)
    if scene.convex:
        return Found(best, best.settled, [], history)

    restarts = scene.budget.restarts if settings.restarts is None else settings.restarts
    # A restart is lifted too, so where there is only time for one, the best fit need not be.
    trials = ["lifting"] * (scene.budget.restarts > 1 or not restarts) + ["restarting"] * restarts
    certified, rivals = _certified(best, rng), list[Descent]()
    for number, trial in enumerate(trials):
        if certified:
            break
        settings.report(0.4 + 0.35 * number / len(trials), trial)
        model = best.model
        lifted = _random_point(model, scene.budget.lift, rng)
        if trial == "lifting":
            lifted = Point(*(_beside_first(*pair) for pair in zip(best.point, lifted, strict=True)))
        other = _refine(model, _projected(model, lifted), adapt=False)
        if excess(best, other) > _BETTER:
            other, best = best, _refine(other.model, other.point, adapt=True)
            history += best.history
            certified = _certified(best, rng)
        if trial == "restarting":
            rivals.append(other)
    return Found(best, certified, rivals, history)


def excess(found: Descent, over: Descent) -> float:
    """By how much one fit is worse than another, leaving out what more steps might yet gain."""
    return max(over.model.cost(found.point) - over.model.cost(over.point) - found.slack, 0.0)


def _start(model: Model, start: Array | None, rng: np.random.Generator) -> tuple[Model, Point]:
    scene = model.scene
    if start is not None and np.isfinite(start).all():
        given = scene.point(to_device(np.asarray(start, dtype=complex)[None], scene.device))
        # Only its phases are taken: an unregularised start is huge where descent would be slowest to shrink it.
        if inner(given.signal, given.signal) > 0 and not scene.convex:
            return model, _matching(model, model.overlaps(given.signal))
    if scene.convex:
        return model, _matching(model, namespace(scene.data).ones((1, 1)))
    linear = _refine(replace(model, pooled=True), _random_point(model, 1, rng), adapt=True)
    return replace(linear.model, pooled=False), linear.point


def _matching(model: Model, factors: Any) -> Point:
    """The first step towards the data, with each group turned as the factors say."""
    scene = model.scene
    target = scene.data * scene.each(factors / namespace(factors).maximum(powers(factors), 1e-200) ** 0.5)
    z, signal = scene.point(model.precondition(scene.adjoint(model.trust * target)))
    curvature = inner(signal, model.trust * signal) + inner(z, model.prior * z)
    length = inner(signal, model.trust * target) / max(curvature, 1e-200)
    return Point(length * z, length * signal)


def _random_point(model: Model, columns: int, rng: np.random.Generator) -> Point:
    return _matching(model, model.scene.noise(rng, columns, model.scene.group_count))


def _beside_first(first: Any, others: Any) -> Any:
    return namespace(first).concatenate([first, _NUDGE * others[1:]])


def _projected(model: Model, point: Point) -> Point:
    """Descend with all the columns and keep the stronger half, until one is left."""
    while (columns := len(point.z)) > 1:
        usual = model.scene.budget.effort(False, _ROUGH).usual
        point = descend(model, point, Effort(usual // 4, 2 * usual, _ROUGH)).point
        mixes = namespace(point.z).linalg.eigh((model.trust * point.signal) @ point.signal.conj().T)[1]
        strongest = mixes[:, columns // 2 :].conj().T
        point = Point(strongest @ point.z, strongest @ point.signal)
    return point


def _refine(model: Model, point: Point, *, adapt: bool) -> Descent:
    effort = model.scene.budget.effort(model.scene.convex, _ROUGH if model.pooled else _FINAL)
    return descend(model, point, effort, adapt=adapt)


def _certified(found: Descent, rng: np.random.Generator) -> bool:
    limit = found.model.scene.budget.effort(False, _FINAL).limit // 3
    return found.slack < _BETTER and certify(found.model, found.point, limit, rng)
