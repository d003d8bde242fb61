"""The search for the best fit, when the instrument may have errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.instrument import Instrument, Scan, SharedError
from xnfft._solvers.calibration.phase_start import phase_start
from xnfft._solvers.calibration.residual import MODEL_ERROR
from xnfft._solvers.calibration.rounds import Calibrator
from xnfft._solvers.calibration.windings import unwind
from xnfft._solvers.default.contest import Contest, Rival, same_minimum
from xnfft._solvers.default.levels import Levels
from xnfft._solvers.default.refinement import refine
from xnfft._solvers.default.settling import settle
from xnfft._solvers.default.starts import cool
from xnfft._solvers.result import PLAUSIBLE
from xnfft._solvers.settings import Settings
from xnfft._solvers.spaces.choice import space_for
from xnfft._solvers.terms import Shared
from xnfft._util.types import Array

_ATTEMPTS = 3
# Ends of the search on corrected samples that are refined with the instrument's errors, and the steps that they get.
_CHALLENGERS, _STEPS = 2, 8
# In noise variances: an end that is further than this above the best is not refined.
_CLOSE = 100.0
# A start for the channels' phases is taken unless its misfit is this many times that for equal phases. It wins a tie,
# since it is the likelier to have the right number of windings.
_WORSE_START = 1.25
# In noise variances: a nearby end that is lower by this much takes the place of the fit.
_BETTER = 1.0
# So does a fit that leaves out so many fewer samples, with no more than this many times the noise.
_FEWER, _AS_QUIET = 4, 1.01


class Calibrated(NamedTuple):
    """The search on the corrected samples, the fit, and the ends of other starts as points of the fit's frame.

    The fit is ``proven`` if it lies in the minimum that the search has certified.
    """

    contest: Contest
    calibrator: Calibrator
    rivals: list[Rival]
    proven: bool
    misfits: list[float]


def calibrated_search(
    hottest: Levels, guesses: Sequence[Array], settings: Settings, rng: np.random.Generator
) -> Calibrated:
    perfect = Instrument(Scan(hottest.space.problem))
    contest, searched = Contest(hottest, guesses, settings, rng), perfect
    misfits = []
    if not hottest.space.convex and not contest.leaves_noise():
        if started := _phase_started(hottest, contest, perfect, settings, rng):
            misfits, (contest, searched) = contest.misfits, started
        # A wrong minimum leaves a residual too, which is not to be taken for the instrument's.
        if not contest.promising():
            contest.widen()
    calibrator, first = _calibrator(hottest, contest, searched, rng), contest.point
    if searched.perfect and not calibrator.finds_fault():
        contest.finish()
        moved, first = contest.point is not first, contest.point
        if moved:
            calibrator = _calibrator(hottest, contest, perfect, rng)
        if not moved or not calibrator.finds_fault():
            return Calibrated(contest, calibrator, contest.rivals(), contest.proof.certified, contest.misfits)

    misfits = misfits + contest.misfits
    for attempts_left in reversed(range(_ATTEMPTS)):
        settings.report(0.6, "calibrating")
        calibrator.run()
        wound = [] if calibrator.misplaced else unwind(calibrator)
        misfits += calibrator.misfits
        if calibrator.misplaced:
            return Calibrated(contest, calibrator, [], False, misfits)
        if hottest.rules.fixed and not calibrator.fitting.instrument.perfect:
            free = calibrator.fitting.frame
            calibrator = calibrator.under(replace(calibrator.levels, rules=hottest.rules).constrained().frame)
            wound = [rival._replace(y=calibrator.fitting.near(free, rival.y)) for rival in wound]
        fitting, instrument = calibrator.fitting, calibrator.fitting.instrument
        if hottest.space.convex:
            return Calibrated(contest, calibrator, [], contest.proof.certified, misfits)
        if instrument.shared or instrument.left_out or not searched.perfect:
            levels = _hottest_for(hottest, _mended(fitting), settings)
            spent, searched = contest.rounds, instrument
            contest = Contest(levels, [*guesses, fitting.view.signal], settings, rng)
            contest.rounds = spent // 2
        contest.explained = bool(instrument.local or instrument.left_out) and fitting.residual.white
        contest.finish()
        if instrument.perfect:
            return Calibrated(contest, calibrator, contest.rivals(), contest.proof.certified, misfits + contest.misfits)
        rivals = _rivals(contest, fitting, contest.point is first)
        best = min(rivals, key=lambda rival: rival.excess)
        if not attempts_left:
            break
        if best.excess > -PLAUSIBLE * fitting.frame.resolution:
            if (other := _with_fewer_left_out(calibrator, rivals, rng)) is None:
                break
            calibrator = other
            continue
        # What was fitted at a wrong minimum may be wrong too, so the errors of single samples are found anew.
        calibrator = _calibrator(hottest, contest, replace(perfect, shared=instrument.shared), rng)
        first = contest.point
    if best.same and best.excess < -_BETTER:
        calibrator.move_to(best.y)
    # The search's own best was started from the fit, or the fit from it, so it is no witness.
    reached = rivals[0].same
    return Calibrated(contest, calibrator, rivals[reached:] + wound, reached and contest.proof.certified, misfits)


def _hottest_for(hottest: Levels, data: Array, settings: Settings) -> Levels:
    return replace(hottest, space=space_for(replace(hottest.space.problem, data=data), settings.device))


def _mended(fitting: Fitting) -> Array:
    """The corrected samples, with the fit's values in place of those that are surely wrong."""
    view = fitting.view
    return np.where(_lenient(fitting).kept, fitting.instrument.corrected, view.signal * view.turn.conj())


def _lenient(fitting: Fitting) -> Instrument:
    """The instrument, with only those samples left out."""
    masks = {part: mask & part.beyond_doubt(fitting.view) for part, mask in fitting.instrument.left_out.items()}
    return replace(fitting.instrument, left_out={part: mask for part, mask in masks.items() if mask.any()})


def _with_fewer_left_out(calibrator: Calibrator, rivals: list[Rival], rng: np.random.Generator) -> Calibrator | None:
    """A rival's calibration, if it fits as well with fewer outliers. A wrong minimum leaves out what betrays it."""
    fitting, lenient = calibrator.fitting, _lenient(calibrator.fitting)
    # Beside an echo, the outliers are its peaks, and their number says nothing of the minimum.
    if fitting.residual.smooth > MODEL_ERROR:
        return None
    most_left_out = np.sum(~fitting.instrument.kept) - _FEWER
    others = [rival for rival in rivals if not rival.same]
    if np.sum(~lenient.kept) > most_left_out or not others or not fitting.frame.space.problem.dense:
        return None
    start = Fitting(fitting.frame, min(others, key=lambda rival: rival.excess).y, lenient, fitting.redundancy)
    other = Calibrator(calibrator.levels, start.with_(refine(start.land, start.y, _STEPS, ARRIVED).y), rng)
    other.run()
    as_well = np.all(other.levels.noise < _AS_QUIET * calibrator.levels.noise)
    return other if as_well and np.sum(~other.fitting.instrument.kept) <= most_left_out else None


def _calibrator(hottest: Levels, contest: Contest, instrument: Instrument, rng: np.random.Generator) -> Calibrator:
    """From the best fit of a search, which may have been on corrected samples."""
    point, free = contest.point, hottest.rules._replace(noise=None, ratio=None)
    if hottest.rules.fixed:
        # Levels that the user has fixed need not fit the samples, and their misfit is no evidence of a fault.
        point = settle(replace(point.levels, rules=free), point.levels.land.saved(point.y), rng)
    levels = point.levels if point.levels.space is hottest.space else replace(point.levels, space=hottest.space)
    return Calibrator(levels, Fitting(levels.frame, point.y, instrument, point.redundancy), rng)


def _phase_started(
    hottest: Levels, contest: Contest, perfect: Instrument, settings: Settings, rng: np.random.Generator
) -> tuple[Contest, Instrument] | None:
    """The search from a start for the phases between channels, unless that fits worse."""
    parts = [part for part in perfect.scan.terms.parts if isinstance(part, Shared) and part.classes is not None]
    if not any(part.name == "phase" for part in parts):
        return None
    classes, shared = parts[0].classes, {}
    assert classes is not None
    gains = phase_start(hottest, classes, rng)
    logarithms = np.log(gains * np.conj(gains.sum()))
    for part in parts:
        # The shape takes the mean out, and is as wide as a start may be far off.
        unit, shape = 1j if part.name == "phase" else 1.0, part.shapes[0]
        shared[part] = SharedError(shape @ shape.T @ (logarithms / unit).real, shape * np.pi, (unit, 0.0))
    started = replace(perfect, shared=shared)
    levels = _hottest_for(hottest, started.corrected, settings)
    if cool(levels, 0, rng).misfits[-1] > _WORSE_START * contest.misfits[-1]:
        return None
    return Contest(levels, [], settings, rng), started


def _rivals(contest: Contest, fitting: Fitting, begun_at_best: bool) -> list[Rival]:
    """The best fit of a search on the corrected samples and its other ends, as rivals of the calibrated fit.

    The best few are refined with the instrument's errors. The search knows nothing of those, so it sees ties where
    there are none; the others count as no closer in cost than the worst that was refined.
    """
    land, searched = fitting.land, contest.point.levels.frame
    ends = [Rival(contest.point.y, 0.0, False), *sorted(contest.rivals(), key=lambda rival: rival.excess)]
    lowest, refinements, rivals = float(land.cost(fitting.y)), 0, list[Rival]()
    for end in ends:
        if twins := [rival for other, rival in zip(ends, rivals, strict=False) if same_minimum(end.y, other.y)]:
            rivals.append(twins[0])
            continue
        y = fitting.near(searched, end.y)
        # The search's best is refined even if it is close: a vortex at one null makes a minimum of its own.
        if same_minimum(y, fitting.y) if rivals else begun_at_best:
            rivals.append(Rival(fitting.y, 0.0, True))
        elif refinements < _CHALLENGERS and end.excess < _CLOSE:
            refined = refine(land, y, _STEPS, ARRIVED, to_beat=lowest + 2 * PLAUSIBLE)
            same = same_minimum(refined.y, fitting.y)
            rivals.append(Rival(refined.y, refined.cost - lowest, same))
            refinements += bool(len(rivals) > 1 or not same)
        else:
            worst = max(np.inf if rival.same else rival.excess for rival in rivals[-refinements:])
            rivals.append(Rival(y, max(end.excess, min(worst, _CLOSE)), False))
    return rivals
