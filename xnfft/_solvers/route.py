"""The default solver, from a problem to a fit: choose a space, search, learn a prior, and gather the evidence."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import namespace, to_host
from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.findings import Findings
from xnfft._solvers.calibration.rounds import Calibrated, refitted
from xnfft._solvers.calibration.search import calibrated_search
from xnfft._solvers.default.certificate import certify
from xnfft._solvers.default.contest import Contest
from xnfft._solvers.default.evidence import (
    Curvature,
    errors_of,
    expected_curvature,
    factored_errors,
    phase_freedoms,
)
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.learned_prior import learned_frame, tempering
from xnfft._solvers.default.levels import Levels, Rules
from xnfft._solvers.default.likelihood import GroupPhases
from xnfft._solvers.default.refinement import NEWTON_STEPS, refine
from xnfft._solvers.default.settling import Point, is_determined, settle
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._solvers.spaces.choice import space_for
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.modal import ModalFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.terms import Calibration
from xnfft._util.blas import blas_on_idle_cores
from xnfft._util.types import Array

# In noise variances: the fit under a learned prior has reached its minimum when a step gains less.
_REFITTED = 5.0


class _Answer(NamedTuple):
    """A fit under one prior. ``state`` is there if the instrument has errors, and ``remainder`` as in a Point."""

    frame: Frame
    y: Any
    curvature: Curvature
    certified: bool
    state: Calibrated | None = None
    remainder: Any = None


def default_solver(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    """``start`` holds unknowns that compete with the solver's own starts."""
    with blas_on_idle_cores():
        rng = np.random.default_rng(settings.seed)
        settings.report(0.0, "factorising")
        space = space_for(problem, settings.device)
        hottest = Levels.hottest(space, Rules.of(space, settings))
        guesses = [] if start is None or space.convex else [problem.operator @ start]
        guesses += [] if problem.guess is None else [problem.guess]

        settings.report(0.3, "refining")
        if problem.terms is None:
            contest = Contest(hottest, guesses, settings, rng)
            contest.finish()
            state, rivals, proven, misfits = None, contest.rivals(), contest.proof.certified, contest.misfits
        else:
            contest, state, rivals, proven, misfits = calibrated_search(hottest, guesses, settings, rng)
        if state is None or state.curvature is None:
            white, redundancy = _plain_answer(contest, rng), contest.point.redundancy
            searched = contest.point.levels.frame
        else:
            white, redundancy = _calibrated_answer(state, proven), state.fitting.redundancy
            searched = white.frame

        settings.report(0.8, "estimating the error")
        learned = _learned_answer(white, rng) if _may_learn(problem, settings) else None
        answer = learned or white
        x = answer.frame.unknowns(answer.y)[:, 0]
        calibration, findings = Calibration(np.ones(1), problem.data), None
        if state is not None:
            findings = Findings(answer.state or state)
            calibration = findings.calibration(Findings(state))
        signal = problem.operator @ x
        turn = _gauge(replace(problem, data=calibration.corrected), signal, white.frame)
        distinct = [rival.y for rival in rivals if not rival.same]
        ends = iter(searched.unknowns(namespace(white.y).concatenate(distinct), rough=True).T if distinct else ())
        fit = Fit(
            x=turn * x,
            signal=turn * signal,
            noise=white.frame.noise,
            weights=white.frame.weights,
            ranks=white.frame.ranks,
            largest=space.largest,
            certified=answer.certified,
            proven=proven,
            history=np.array(misfits),
            calibration=calibration,
            space=space.name,
            prior="white" if learned is None else "learned",
            rivals=[(turn * (x if rival.same else next(ends)), rival.excess) for rival in rivals],
            redundancy=redundancy,
        )
        return _with_errors(fit, turn, white, learned, findings, rng) if settings.judge else fit


def _plain_answer(contest: Contest, rng: np.random.Generator) -> _Answer:
    point: Point = contest.point
    levels, full = point.levels, point.levels.space.full_weight()
    if full is not levels.space and point.arrived:
        # Now the noise limits the accuracy, and no longer the steps, so every sample gets its full weight.
        point = settle(replace(levels, space=full), levels.land.saved(point.y), rng)
    frame, y, xp = point.levels.frame, point.y, namespace(point.y)
    # Where the samples are all noise to the model, the likeliest sources are none; a plain fit shows more than that.
    if frame.exact and (frame.space.convex or float(xp.linalg.norm(y)) < 1):
        y = point.levels.land.fitted(xp.exp(1j * xp.angle(frame.overlaps(y))))
    curvature = point.curvature or expected_curvature(frame, y, phase_freedoms(frame, to_host(frame.signal(y)[0])))
    return _Answer(frame, y, curvature, contest.proof.certified, remainder=point.remainder)


def _calibrated_answer(state: Calibrated, certified: bool) -> _Answer:
    """A certificate is for the corrected samples, so it is void where single ones are corrected or left out."""
    fitting = state.fitting
    assert state.curvature is not None
    as_they_stand = not fitting.instrument.local and bool(fitting.instrument.kept.all())
    return _Answer(fitting.frame, fitting.y, state.curvature, certified and as_they_stand, state)


def _may_learn(problem: Problem, settings: Settings) -> bool:
    wanted = settings.prior == "learned" or (settings.prior == "auto" and problem.group_count > 1)
    return wanted and settings.regularization is None and all(block.interior for block in problem.blocks)


def _learned_answer(white: _Answer, rng: np.random.Generator) -> _Answer | None:
    """The fit under a prior that is learned from the white one. None if there is none, or it reaches no minimum."""
    frame, curvature, state = white.frame, white.curvature, white.state
    if not (isinstance(frame, ModalFrame) and isinstance(curvature, FactoredCurvature)):
        return None
    if not is_determined(white.y, curvature, rng):
        return None
    shifts = None if state is None else Findings(state).shifts()
    if (learned := learned_frame(frame, white.y, curvature.covariance, rng, shifts)) is None:
        return None
    if state is not None:
        state = refitted(state, learned)
        return _calibrated_answer(state, certified=False) if state.gain < ARRIVED else None
    land = Landscape(learned, GroupPhases(learned))
    start = land.restored(Landscape(frame, GroupPhases(frame)).saved(white.y))
    refined = refine(land, start, NEWTON_STEPS, _REFITTED, damped=False)
    if refined.curvature is None or refined.curvature.doubt > 1 or refined.gain > _REFITTED:
        return None
    certified = frame.space.convex or (white.certified and certify(learned, refined.y, rng).certified)
    return _Answer(learned, refined.y, refined.curvature, certified)


def _gauge(problem: Problem, signal: Array, frame: Frame) -> complex:
    """The common phase at which the strongest group needs no turning."""
    own = problem.groups == np.argmax(frame.space.group_energy.sum(axis=0))
    return np.exp(-1j * np.angle(np.vdot(problem.data[own], signal[own])))


def _with_errors(
    fit: Fit,
    turn: complex,
    white: _Answer,
    learned: _Answer | None,
    findings: Findings | None,
    rng: np.random.Generator,
) -> Fit:
    seen, unseen = errors_of(white.frame, white.y, white.curvature, rng)
    if white.remainder is not None:
        signs = namespace(seen).asarray((-1.0) ** np.arange(len(seen)))
        seen = seen + signs[:, None] * white.remainder[:, : white.frame.size]
    answer, factor = learned or white, 1.0
    if learned is not None:
        assert isinstance(learned.curvature, FactoredCurvature)
        sharper = factored_errors(learned.frame, learned.curvature, rng, independent=True)
        factor = tempering(white.frame, seen, learned.frame, sharper)
        seen = factor * sharper
    draws = {"noise": turn * answer.frame.unknowns(seen, rough=True), "unseen": unseen}
    if findings is not None:
        frame = findings.state.fitting.frame
        for cause, errors in findings.errors(len(seen), rng).items():
            draws[cause] = turn * frame.unknowns(errors * (factor if frame is answer.frame else 1.0), rough=True)
    return replace(fit, draws=draws)
