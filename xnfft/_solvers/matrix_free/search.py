"""Finding the best fit: start, refine, and certify, or else lift and start again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._solvers.arrays import namespace, to_device
from xnfft._solvers.matrix_free import starts
from xnfft._solvers.matrix_free.certificate import certify
from xnfft._solvers.matrix_free.descent import Descent, descend
from xnfft._solvers.matrix_free.model import Model, Point, Scene, first_model
from xnfft._solvers.settings import Settings
from xnfft._types import Array

# The share of the signal by which a result may still be moving when the usual steps are spent.
_FINAL_COHERENT, _FINAL = 1.5e-3, 3e-3
# In units of the noise variance: by how much a cost must be lower to count as better.
_BETTER = 1.0


class Found(NamedTuple):
    best: Descent
    certified: bool
    rivals: list[Descent]


def search(scene: Scene, settings: Settings, start: Array | None, rng: np.random.Generator) -> Found:
    settings.report(0.1, "starting")
    model = first_model(scene)
    if scene.convex:
        best = _refine(model, starts.matching(model, namespace(scene.data).ones((1, 1))))
        return Found(best, best.settled, [])

    linear = starts.overdetermined(model)
    model, point = starts.linear(model, rng) if linear else starts.annealed(model, rng, 1)
    settings.report(0.25, "refining")
    best = _refine(model, point)
    certified, rivals = _certified(best, rng), list[Descent]()
    restarts = scene.budget.restarts if settings.restarts is None else settings.restarts
    # On the largest problems a lift costs as much as all the rest, and the linear start seldom needs one.
    trials = ["lifting"] * (scene.budget.restarts > 1 or not linear) + ["restarting"] * restarts
    if start is not None and np.isfinite(start).all():
        trials.insert(0, "refining the given start")
    for number, trial in enumerate(trials):
        if certified:
            break
        settings.report(0.4 + 0.35 * number / len(trials), trial)
        model = best.model
        quick = replace(model, balanced=scene.crowded)
        if trial == "lifting":
            point = starts.lifted(quick, best.point, rng)
        elif trial == "restarting":
            point = (starts.linear(quick, rng) if linear else starts.annealed(quick, rng, scene.budget.lift))[1]
        else:
            # Only its phases are taken: an unregularised start is huge where descent would be slowest to shrink it.
            signal = scene.forward(to_device(np.asarray(start, dtype=complex)[None], scene.device))
            point = starts.matching(model, model.overlaps(signal))
        other = descend(model, point, scene.budget.effort(False, _FINAL))
        if excess(best, other) > _BETTER:
            other, best = best, _refine(model, other.point)
            certified = _certified(best, rng)
            rivals.append(other)
        elif trial != "lifting":
            rivals.append(other)
    return Found(best, certified, rivals)


def excess(found: Descent, over: Descent) -> float:
    """By how much one fit is worse than another, leaving out what more steps might yet gain."""
    return max(over.model.cost(found.point) - over.model.cost(over.point) - found.slack, 0.0)


def _refine(model: Model, point: Point) -> Descent:
    convex = model.scene.convex
    effort = model.scene.budget.effort(convex, _FINAL_COHERENT if convex else _FINAL)
    found = descend(model, point, effort, adapt=True)
    if not (found.settled and model.balanced):
        return found
    # Now the noise limits the accuracy, and no longer the steps, so every sample gets its full weight.
    last = descend(replace(found.model, balanced=False), found.point, effort, adapt=True)
    return last._replace(history=found.history + last.history)


def _certified(found: Descent, rng: np.random.Generator) -> bool:
    limit = 2 * found.model.scene.budget.effort(False, _FINAL).usual
    return found.slack < _BETTER and certify(found.model, found.point, limit, rng)
