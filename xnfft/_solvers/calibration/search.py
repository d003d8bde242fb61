"""The search for the best fit, when the instrument may have errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.instrument import Instrument
from xnfft._solvers.calibration.phase_start import phase_start
from xnfft._solvers.calibration.rounds import Calibrated, calibrate, refitted
from xnfft._solvers.calibration.windings import unwound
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
# Relative to the signal: an error that a wrong fit seldom makes.
_GROSS = 0.6


class Searched(NamedTuple):
    """The search on the corrected samples, the fit, and the ends of other starts as points of the fit's frame.

    The fit is ``proven`` if it lies in the minimum that the search has certified. If it has no curvature, the
    search's own best fit stands.
    """

    contest: Contest
    state: Calibrated
    rivals: list[Rival]
    proven: bool
    misfits: list[float]


def calibrated_search(
    hottest: Levels, guesses: Sequence[Array], settings: Settings, rng: np.random.Generator
) -> Searched:
    """Search and calibrate in turn, until the search on the corrected samples finds no better fit."""
    instrument = flawless = Instrument.flawless(hottest.space.problem)
    contest, misfits = Contest(hottest, guesses, settings, rng), list[float]()
    if all(isinstance(part, Shared) and not part.corrected for part in flawless.scan.terms.parts):
        contest.finish()
    elif not hottest.space.convex and not contest.leaves_noise():
        if started := _phase_started(hottest, contest, flawless, settings, rng):
            misfits, (contest, instrument) = contest.misfits, started
        # A wrong minimum leaves a residual too, which is not to be taken for the instrument's.
        if not contest.promising():
            contest.widen()

    corrected = not instrument.perfect
    for attempts_left in reversed(range(_ATTEMPTS)):
        settings.report(0.6, "calibrating")
        first = contest.point
        state, wound = unwound(calibrate(_begun(hottest, contest, instrument, rng), rng), rng)
        instrument = state.fitting.instrument
        if instrument.perfect and not corrected:
            contest.finish()
            if contest.point is first or not attempts_left:
                state, misfits = replace(state, curvature=None), misfits + contest.misfits
                return Searched(contest, state, contest.rivals(), contest.proof.certified, misfits)
            continue
        state = replace(state, curvature=state.curvature or state.fitting.curvature)
        misfits += [*contest.misfits, *state.misfits]
        if hottest.rules.fixed:
            free = state.fitting.frame
            state = refitted(state, replace(state.levels, rules=hottest.rules).constrained().frame)
            wound = [rival._replace(y=state.fitting.near(free, rival.y)) for rival in wound]
        if hottest.space.convex:
            return Searched(contest, state, [], contest.proof.certified, misfits)
        fitting, spent = state.fitting, contest.rounds
        if corrected or instrument.shared or not instrument.kept.all():
            levels = _hottest_for(hottest, _mended(fitting), settings)
            contest, corrected = Contest(levels, [*guesses, fitting.view.signal], settings, rng), not instrument.perfect
            contest.rounds = spent // 2
        # What the calibration leaves is no sign of a wrong minimum, if it is noise.
        contest.explained = state.choice is not None and not state.choice.discrepancy.structure
        contest.finish()
        rivals = _rivals(contest, fitting, contest.point is first)
        best = min(rivals, key=lambda rival: rival.excess)
        if best.excess > -PLAUSIBLE * fitting.frame.resolution:
            break
        # What was fitted at a wrong minimum may be wrong too, so the errors of single samples are found anew.
        instrument = replace(instrument, local={}, left_out={}, beyond_linear=0.0)
    if best.same and best.excess < -1:
        state = refitted(replace(state, fitting=fitting.with_(best.y)), fitting.frame)
    # The search's own best was started from the fit, or the fit from it, so it is no witness.
    reached = rivals[0].same
    return Searched(contest, state, rivals[reached:] + wound, reached and contest.proof.certified, misfits)


def _hottest_for(hottest: Levels, data: Array, settings: Settings) -> Levels:
    return replace(hottest, space=space_for(replace(hottest.space.problem, data=data), settings.device))


def _mended(fitting: Fitting) -> Array:
    """The corrected samples, with the fit's values in place of those that are surely wrong.

    A wrong minimum leaves out the samples that betray it. A new search must see those, or it finds the same.
    """
    view, instrument = fitting.view, fitting.instrument
    wrong = np.abs(view.measured - view.signal) > _GROSS * np.abs(view.signal)
    for part, mask in instrument.left_out.items():
        wrong |= mask & part.certain
    return np.where(wrong & ~instrument.kept, view.signal * view.turn.conj(), instrument.corrected)


def _begun(hottest: Levels, contest: Contest, instrument: Instrument, rng: np.random.Generator) -> Calibrated:
    """From the best fit of a search, which may have been on corrected samples."""
    point, free = contest.point, hottest.rules._replace(noise=None, ratio=None)
    if hottest.rules.fixed:
        # Levels that the user has fixed need not fit the samples, and their misfit is no evidence of a fault.
        point = settle(replace(point.levels, rules=free), point.levels.land.saved(point.y), rng)
    levels = point.levels if point.levels.space is hottest.space else replace(point.levels, space=hottest.space)
    return Calibrated(levels, Fitting(levels.frame, point.y, instrument, point.redundancy))


def _phase_started(
    hottest: Levels, contest: Contest, flawless: Instrument, settings: Settings, rng: np.random.Generator
) -> tuple[Contest, Instrument] | None:
    """The search from a start for the phases between channels, unless that fits worse."""
    parts = [part for part in flawless.scan.terms.parts if isinstance(part, Shared) and part.classes is not None]
    if not any(part.name == "phase" for part in parts):
        return None
    classes = parts[0].classes
    assert classes is not None
    gains = phase_start(hottest, classes, rng)
    logarithms = np.log(gains * np.conj(gains.sum()))
    logarithms -= logarithms.mean()
    shared = {part: logarithms.imag if part.name == "phase" else logarithms.real for part in parts}
    gain = np.exp(sum(1j * own if part.name == "phase" else own for part, own in shared.items()))[classes]
    started = replace(flawless, gain=gain, corrected=flawless.corrected / gain, shared=shared)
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
            # The search's best, where it only slides back to the fit, has challenged nothing.
            if len(rivals) > 1 or not same:
                refinements += 1
        else:
            worst = max(np.inf if rival.same else rival.excess for rival in rivals[-refinements:])
            rivals.append(Rival(y, max(end.excess, min(worst, _CLOSE)), False))
    return rivals
