"""The default solver on a dense factorisation."""

from typing import Any

import numpy as np

from xnfft._blas import serial_scipy_blas
from xnfft._solvers.arrays import beside, complex_normal, namespace
from xnfft._solvers.dense.contest import determined, find_best
from xnfft._solvers.dense.learned_prior import refit
from xnfft._solvers.dense.reduction import Levels, Reduction
from xnfft._solvers.dense.search import Point, cool, settle
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import DRAWS, Fit
from xnfft._solvers.settings import Settings
from xnfft._types import Array

# Found by trial on random problems; it grows a little with the number of coherent frequencies.
_OVERCONFIDENCE = 1.8


def solve_dense(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    rng, report = np.random.default_rng(settings.seed), settings.report
    report(0.0, "factorising")
    reduction = Reduction(problem, settings)
    with serial_scipy_blas:
        report(0.3, "refining")
        if problem.group_count == 1:
            levels, phases = cool(reduction, 0, rng)
            point, others, certified = settle(levels, phases[0], rng), [], True
        else:
            given = None if start is None else problem.spread.T.conj() @ (problem.operator @ start)
            mirror = None if problem.mirror is None else problem.mirror[np.argsort(problem.groups)]
            contest = find_best(reduction, given, mirror, settings, rng)
            point, others, certified = contest.point, contest.rivals(), contest.certified
        report(0.8, "estimating the error")
        return _fit(problem, point, others, certified, settings, rng)


def _fit(
    problem: Problem,
    point: Point,
    others: list[tuple[Any, float, bool]],
    certified: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    levels = point.levels
    # Where the samples are all noise to the model, the likeliest sources are none; a plain fit shows more than that.
    xp, y = namespace(point.y), point.y
    if float(xp.linalg.norm(y)) < 1 or problem.group_count == 1:
        y = levels.land.backward(xp.exp(1j * xp.angle(levels.land.forward(y))))
    variances = beside(np.concatenate(levels.variances), y)
    amplitudes = levels.amplitudes(y[0])
    errors = levels.amplitudes(point.curvature.errors(rng, DRAWS, variances, len(problem.blocks)))
    learn = settings.prior == "learned" or (settings.prior == "auto" and problem.group_count > 1)
    learn = learn and settings.regularization is None and all(block.interior for block in problem.blocks)
    if learn and determined(point, rng):
        candidates = [block.candidates(gains.size) for block, gains in zip(problem.blocks, levels.gains, strict=True)]
        if all(own.columns.size for own in candidates) and (learned := refit(point, candidates, rng, DRAWS)):
            amplitudes, errors = learned.amplitudes, _tempered(learned.errors, errors)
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
        rivals=[
            (turn * (x if same else _unknowns(problem, levels.amplitudes(end[0]))), excess)
            for end, excess, same in others
        ],
        redundancy=point.redundancy,
    )


def _tempered(learned: list[Array], white: list[Array]) -> list[Array]:
    """A prior that was learned from the samples is too sure of itself, so the first part of its gain is not granted."""
    most = _OVERCONFIDENCE * len(learned) ** 0.25
    pairs = zip(learned, white, strict=True)
    return [new * np.clip(np.linalg.norm(old) / np.linalg.norm(new), 1, most) for new, old in pairs]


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
    # A tiny fixed regularization stands for a strength that no antenna has.
    strengths = np.minimum(levels.strength, 10 * levels.reduction.hottest().strength)
    for block, gains, strength in zip(problem.blocks, levels.gains, strengths, strict=True):
        seen, sources = block.spectrum.v[:, : gains.size], strength * complex_normal(rng, block.shape[1], DRAWS)
        pieces.append(sources - seen @ (sources.conj().T @ seen).conj().T)
    return np.concatenate(pieces)
