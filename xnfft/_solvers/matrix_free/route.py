"""The default solver on products with the operator alone."""

from dataclasses import replace

import numpy as np

from xnfft._solvers.arrays import to_host
from xnfft._solvers.dense.route import solve_dense
from xnfft._solvers.matrix_free.descent import turned
from xnfft._solvers.matrix_free.draws import draw_error
from xnfft._solvers.matrix_free.model import Scene
from xnfft._solvers.matrix_free.search import Found, excess, search
from xnfft._solvers.matrix_free.survey import survey_of
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._types import Array

# The share of the signal below which a draw need not be shrunk further once the usual steps are spent.
_SMALL_ERROR = 2e-3


def solve_matrix_free(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    """On a reduced basis if the operator's rank is small enough to keep one, and otherwise by iteration."""
    settings.report(0.0, "surveying the operator")
    reduced = [_reduced(block, settings.device) for block in problem.blocks]
    if all(reduced):
        return solve_dense(replace(problem, blocks=[block for block in reduced if block]), settings, start)
    scene, rng = Scene(problem, settings), np.random.default_rng(settings.seed)
    found = search(scene, settings, start, rng)
    point, model = found.best.point, found.best.model
    strongest = int(model.energies.argmax())
    gauge = np.exp(-1j * np.angle(to_host(model.overlaps(point.signal))[0, strongest]))
    return Fit(
        x=gauge * to_host(point.z[0]),
        noise=np.sqrt(model.variances),
        weights=model.weights,
        ranks=np.array([own.rank(weight) for own, weight in zip(scene.surveys, model.weights, strict=True)]),
        largest=np.array([own.largest for own in scene.surveys]),
        certified=found.certified,
        history=np.array(found.history),
        draws=gauge * _draws(found, settings, rng) if settings.judge else None,
        rivals=[(gauge * to_host(turned(r.point, point, model).z[0]), excess(r, found.best)) for r in found.rivals],
        redundancy=max(float(model.spare(point.signal).sum()), 0.0) / scene.shape[0],
    )


def _reduced(block: Block, device: str) -> Block | None:
    """The block with the sketch for its spectrum, if that is complete."""
    sketch = survey_of(block, device).sketch
    if sketch is None or sketch.spectrum is None:
        return None
    reduced = Block(block.operator, block.interior)
    reduced.spectrum = sketch.spectrum
    return reduced


def _draws(found: Found, settings: Settings, rng: np.random.Generator) -> Array:
    """Posterior draws, plus the way that the fit itself may still have had to go."""
    best, scene = found.best, found.best.model.scene
    effort, count = scene.budget.effort(scene.convex, _SMALL_ERROR), scene.budget.draws
    drift = to_host(best.drift[0])
    draws = np.empty((scene.shape[1], count), dtype=complex)
    for number in range(count):
        settings.report(0.75 + 0.25 * number / count, "drawing errors")
        draws[:, number] = to_host(draw_error(best.model, best.point, effort, rng)) + (-1) ** number * drift
    return draws
