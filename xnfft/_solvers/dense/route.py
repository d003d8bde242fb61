"""The default solver on a dense factorisation."""

from functools import partial
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, complex_normal, namespace, one_blas_pool, to_host
from xnfft._solvers.dense.learned_prior import refit
from xnfft._solvers.dense.newton import certify, polish
from xnfft._solvers.dense.reduction import Levels, Reduction
from xnfft._solvers.dense.search import NEWTON_STEPS, Point, cool, lift, restart, settle
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import DRAWS, Fit
from xnfft._solvers.settings import Settings
from xnfft._types import Array

_BATCH = 4
_MOST_RESTARTS = 12
# Ends of a batch that get Newton steps; the others are worse, and stay as the descent left them.
_POLISHED = 3
# Points closer than this, relative to their norm, are the same minimum.
SAME = 0.02
# A fit whose relative error is beyond this is too far off to learn a prior from.
_LOST = 0.3


def solve_dense(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    rng, report = np.random.default_rng(settings.seed), settings.report
    report(0.0, "factorising")
    reduction = Reduction(problem, settings)
    with one_blas_pool():
        report(0.3, "refining")
        levels, phases = cool(reduction, rng)
        point = settle(levels, phases, rng)
        ends = []
        if start is not None and problem.group_count > 1:
            given = np.exp(1j * np.angle(problem.spread.T.conj() @ (problem.operator @ start)))
            point, ends = _contest(point, point.levels.land.backward(beside(given, phases))[None, None], ends, rng)
        certified = True
        if problem.group_count > 1:
            point, ends, certified = _certify_or_search(point, ends, settings, rng)
        report(0.8, "estimating the error")
        return _fit(problem, point, ends, certified, settings, rng)


def _distance(a: Any, b: Any) -> float:
    """Between two points, relative to their norms and apart from the common phase."""
    xp = namespace(a)
    cosine = float(xp.abs(xp.vdot(a, b)) / (xp.linalg.norm(a) * xp.linalg.norm(b) + 1e-300))
    return float(np.sqrt(max(0.0, 2 - 2 * cosine)))


def _search(levels: Levels, job: tuple[int, int]) -> Any:
    """A batch of restarts, or the lift for a count of zero."""
    count, seed = job
    rng = np.random.default_rng(seed)
    return restart(levels, count, rng) if count else lift(levels, rng)


def _certify_or_search(
    point: Point, ends: list[Any], settings: Settings, rng: np.random.Generator
) -> tuple[Point, list[Any], bool]:
    """Lift and restart, unless the fit is shown to be alone. By default, go on until it has been found twice."""
    certified, alone = certify(point.levels.land, point.y)
    wanted = _BATCH if settings.restarts is None else settings.restarts
    counts = [0] * (not certified) + [min(_BATCH, wanted - done) for done in range(0, wanted, _BATCH)]
    while counts and not alone:
        settings.report(0.5, "lifting and restarting")
        jobs = [(count, int(rng.integers(2**32))) for count in counts]
        found, before = list(settings.map(partial(_search, point.levels), jobs)), point
        point, ends = _contest(point, namespace(point.y).concatenate(found), ends, rng)
        land = point.levels.land
        if point is not before:
            certified, alone = certify(land, point.y)
        confirmed = certified or any(_distance(land.backward(end), point.y) < SAME for end in ends)
        hopeful = settings.restarts is None and len(ends) < _MOST_RESTARTS and _relative_error(point, rng) < _LOST
        counts = [_BATCH] if hopeful and not confirmed else []
    return point, ends, certified


def _contest(point: Point, found: Any, ends: list[Any], rng: np.random.Generator) -> tuple[Point, list[Any]]:
    """The best of the point and some new ones; and the others, as phase factors, which outlast a change of levels."""
    land, best, polished = point.levels.land, point.y, 0
    lowest, ends = point.costs[-1], list(ends)
    for index in np.argsort(to_host(land.cost(found))):
        y = found[int(index)]
        if polished < _POLISHED and _distance(y, best) >= SAME:
            y, polished = polish(land, y, NEWTON_STEPS, 1.0, to_beat=lowest + 30)[0], polished + 1
        if (cost := float(land.cost(y))) < lowest - 0.5:
            y, best, lowest = best, y, cost
        ends.append(land.phases(y))
    return point if best is point.y else settle(point.levels, land.phases(best), rng), ends


def _relative_error(point: Point, rng: np.random.Generator) -> float:
    xp = namespace(point.y)
    return float(xp.linalg.norm(point.curvature.draw(rng, 4)) / 2 / (xp.linalg.norm(point.y) + 1e-300))


def _fit(
    problem: Problem, point: Point, ends: list[Any], certified: bool, settings: Settings, rng: np.random.Generator
) -> Fit:
    levels, land = point.levels, point.levels.land
    amplitudes, errors = levels.amplitudes(point.y[0]), levels.amplitudes(point.curvature.draw(rng, DRAWS))
    rivals = []
    for end in ends:
        y = land.backward(end)
        # A start that ended at the same minimum is stated as the fit itself.
        same = _distance(y, point.y) < SAME
        rivals.append(
            (None if same else _unknowns(problem, levels.amplitudes(y[0])), float(land.cost(y)) - point.costs[-1])
        )
    learn = settings.learn_prior and settings.regularization is None and all(block.interior for block in problem.blocks)
    if learn and _relative_error(point, rng) < _LOST:
        candidates = [block.candidates(gains.size) for block, gains in zip(problem.blocks, levels.gains, strict=True)]
        if all(own.columns.size for own in candidates):
            # The learned prior is surer of itself than it should be, so half the errors stay those of the white one.
            amplitudes, narrow = refit(point, candidates, rng, DRAWS // 2)
            errors = [np.vstack([new, old[len(new) :]]) for new, old in zip(narrow, errors, strict=True)]
    x = _unknowns(problem, amplitudes)
    overlaps = problem.spread.T.conj() @ (problem.operator @ x)
    turn = np.exp(-1j * np.angle(overlaps[np.argmax(levels.reduction.group_energy.sum(axis=0))]))
    return Fit(
        x=turn * x,
        noise=levels.noise,
        weights=(levels.noise / levels.strength) ** 2,
        ranks=np.array([np.sum(variance > 1) for variance in levels.variances]),
        largest=np.array([s[0] for s in levels.reduction.s]),
        certified=certified,
        history=np.array(point.costs),
        draws=turn * _unknowns(problem, errors) if settings.judge else None,
        unseen=_unseen(problem, levels, rng) if settings.judge else None,
        rivals=[(turn * (x if rival is None else rival), excess) for rival, excess in rivals],
        redundancy=point.redundancy,
    )


def _unknowns(problem: Problem, amplitudes: list[Array]) -> Array:
    """The smallest unknowns that give these amplitudes; a column for each row of them."""
    pieces = []
    for block, values in zip(problem.blocks, amplitudes, strict=True):
        kept = values.shape[-1]
        pieces.append(block.spectrum.v[:, :kept] @ (values / block.spectrum.s[:kept]).T)
    return np.concatenate(pieces)


def _unseen(problem: Problem, levels: Levels, rng: np.random.Generator) -> Array:
    """Sources that the scan cannot see, as strong as those that it can."""
    pieces = []
    for block, gains, strength in zip(problem.blocks, levels.gains, levels.strength, strict=True):
        seen, sources = block.spectrum.v[:, : gains.size], strength * complex_normal(rng, block.shape[1], DRAWS)
        pieces.append(sources - seen @ (sources.conj().T @ seen).conj().T)
    return np.concatenate(pieces)
