"""The loop of the calibration. Each round decides what to fit, moves the fit, and estimates the levels anew."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.discrepancy import Yardstick
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.instrument import Instrument, LocalError
from xnfft._solvers.calibration.linearised import Linearised
from xnfft._solvers.calibration.local import SIZES, resized, screen
from xnfft._solvers.calibration.rule import Choice, choose
from xnfft._solvers.default.evidence import Curvature
from xnfft._solvers.default.levels import Levels
from xnfft._solvers.default.refinement import NEWTON_STEPS
from xnfft._solvers.default.settling import TRACE_DRAWS
from xnfft._solvers.default.starts import COOLING
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.stacks import block_sums
from xnfft._solvers.structure import structures
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import DECISIVE, Exclusion, Local, Shared
from xnfft._util.types import Array

_MOST_ROUNDS = 30
# A fit whose noise has not fallen by this factor in so many rounds has stalled.
_PROGRESS, _PATIENCE = 1.06, 5
# Sizes that move by less than this factor have settled.
_SETTLED = 1.1
# The shares of a step of the shared errors that are tried, until one lowers the cost.
_LENGTHS = (1.0, 0.35, 0.1, 0.0)
# Relative to the signal: a larger change in one step is far from linear.
_LARGEST_STEP = 0.7
# Samples that are about to be left out mislead about all else, if they hold this share of the misfit.
_MISLEADING = 0.15


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The state after a round.

    Attributes
    ----------
    curvature, choice
        As they were at the round's start. There is no curvature if it took no step, and no choice if the shared
        errors were not looked into.
    determined
        For each local error, how many of its coefficients the samples determine.
    gain
        What the round has gained or promised, in units of the frame's resolution.
    """

    levels: Levels
    fitting: Fitting
    curvature: Curvature | None = None
    choice: Choice | None = None
    determined: Mapping[Local, float] = field(default_factory=dict)
    misfits: tuple[float, ...] = ()
    gain: float = np.inf


def calibrate(state: Calibrated, rng: np.random.Generator) -> Calibrated:
    """Rounds, until the fit has settled. Where the first finds no error, the fit stays as it is."""
    noises: list[float] = []
    shared = state.fitting.instrument.shared
    if held := {
        part: np.zeros(part.count) for part in _parts(state.fitting, Shared) if part.held and part not in shared
    }:
        fitting = state.fitting.with_errors({**shared, **held})
        state = replace(state, fitting=fitting.refined(state.fitting.curvature, ARRIVED))
    while True:
        start = state.fitting
        on_trial, last = state.choice is None and not state.levels.space.convex, len(noises) >= _MOST_ROUNDS - 1
        fitting, choice = _decided(start, on_trial and not last, last)
        flawless = start.instrument.perfect and fitting.instrument.perfect and not (choice and choice.corrected)
        if flawless and not _local_errors(fitting, {}, choice):
            return replace(state, curvature=None, choice=choice, gain=0.0)
        state = _stepped(replace(state, fitting=fitting, choice=choice))
        following = _reestimated(state, rng)
        noises.append(float(np.log(following.levels.noise).mean()))
        settled = state.gain < ARRIVED and state.levels.near(following.levels)
        settled &= _alike(start.instrument, following.fitting.instrument)
        stalled = len(noises) > _PATIENCE and min(noises[-_PATIENCE:]) > noises[-_PATIENCE - 1] - np.log(_PROGRESS)
        judged = not (on_trial and choice.corrected) if choice else not fitting.instrument.shared
        if last or following.fitting.instrument.runaway or (judged and (settled or stalled)):
            # The choice and the curvature hold only at the levels of their own round.
            fitting = replace(state.fitting, redundancy=following.fitting.redundancy)
            return replace(following, levels=state.levels, fitting=fitting)
        state = following


def refitted(state: Calibrated, frame: Frame) -> Calibrated:
    """The same errors, fitted again under another prior on the sources, or at other levels."""
    choice = state.choice
    state = replace(state, fitting=state.fitting.in_frame(frame, state.fitting.instrument))
    for _ in range(NEWTON_STEPS):
        if choice is not None:
            model = Linearised.at(state.fitting, [*choice.priors, *choice.suspects, *choice.fields])
            model = model.under(choice.model.variance)
            state = replace(state, choice=replace(choice, model=model))
        state = _stepped(state)
        if state.gain < ARRIVED:
            break
        instrument = state.fitting.with_errors(state.fitting.instrument.shared).instrument
        state = replace(state, fitting=state.fitting.with_(instrument=instrument.linearised(state.fitting.view)))
    return state


def _parts(fitting: Fitting, kind: type) -> list[Any]:
    return [part for part in fitting.instrument.scan.terms.parts if isinstance(part, kind)]


def _decided(fitting: Fitting, on_trial: bool, last: bool) -> tuple[Fitting, Choice | None]:
    """The fit without the samples to leave out, and the shared errors to fit if they were looked into.

    Without phases an error bends the fit so far that no linear look does it justice. So the first is only a trial.
    """
    plain, yardstick, misfits = _looks_plain(fitting), Yardstick(fitting), fitting.match.misfits
    doubt = 0.0 if plain else yardstick.measure(fitting.residual)._replace(least=0.0).doubt
    instrument = replace(fitting.instrument, left_out=_left_out(fitting, doubt))
    if not np.array_equal(instrument.kept, fitting.instrument.kept):
        yardstick = Yardstick(fitting := fitting.with_(instrument=instrument))
    if plain or (not last and misfits[~instrument.kept].sum() > _MISLEADING * misfits.sum()):
        return fitting, None
    candidates = [*_parts(fitting, Shared), *instrument.scan.terms.propose(fitting.view)]
    return fitting, choose(Linearised.at(fitting, candidates), yardstick, on_trial=on_trial)


def _looks_plain(fitting: Fitting) -> bool:
    """Whether a look at the errors would take many products, and nothing in the residual calls for one."""
    instrument, problem, match = fitting.instrument, fitting.frame.space.problem, fitting.match
    if problem.dense or instrument.shared or instrument.local or any(own.forced for own in instrument.scan.terms.parts):
        return False
    white = all(own.white for own in structures(problem, match.pull, match.signal))
    return white and not Yardstick(fitting, quick=True).measure(match.pull).structure


def _left_out(fitting: Fitting, doubt: float) -> dict[Exclusion, Array]:
    masks, taken = {}, np.zeros(fitting.match.signal.size, dtype=bool)
    variances = doubt / to_host(fitting.frame.scale) ** 2
    for part in _parts(fitting, Exclusion):
        masks[part] = part.left_out(fitting.view, fitting.instrument.left_out.get(part), variances) & ~taken
        taken = taken | masks[part]
    return masks


def _local_errors(fitting: Fitting, local: dict[Local, LocalError], choice: Choice | None) -> dict[Local, LocalError]:
    """Two local errors can stand in for each other, so only one comes or goes in a round."""
    if choice is None:
        return local
    found = {part: screen(fitting, part, choice) for part in _parts(fitting, Local)}
    for part, own in local.items():
        # The update of a size that is far too large is slow, so it is held near what the residual suggests.
        local[part] = own.resized(part.stated or min(own.size, _SETTLED**3 * found[part].size))
    optional = sorted((part for part in found if not part.forced), key=lambda part: found[part].evidence)
    weak = [part for part in optional if part in local and found[part].evidence < 0]
    strong = [part for part in optional if part not in local and found[part].evidence > DECISIVE]
    # What is much less than the discrepancy is taken for more of the same.
    strong = [part for part in strong if found[part].energy > choice.discrepancy.structure / 2]
    if weak:
        del local[weak[0]]
    for part in [part for part in found if part.forced and part not in local] + ([] if weak else strong[-1:]):
        columns = fitting.instrument.scan.local_columns(part, fitting.view)
        local[part] = LocalError(part.stated or found[part].size, columns, np.zeros(columns.shape[1]))
    return local


def _stepped(state: Calibrated) -> Calibrated:
    """After a Gauss–Newton step of the shared errors, which the antenna follows."""
    start, choice = state.fitting, state.choice
    if choice is None or not (choice.corrected or start.instrument.shared):
        end = start.refined(start.curvature, ARRIVED)
        return replace(state, fitting=end, curvature=start.curvature, gain=_gain(start, end, 0.0))
    model, corrected = choice.model, choice.corrected
    step = model.posterior(choice.priors).mean
    for part in (part for part in choice.priors if part.held or not part.corrected):
        step[model.places[part]] = 0
    for part in (part for part in corrected if part.most is not None):
        step[model.places[part]] = np.clip(step[model.places[part]], 0, part.most)
    step -= model.values
    move = -(beside(step, start.y) @ model.responses)[None]
    change = np.linalg.norm(to_host(start.frame.signal(move)) - step @ model.visible)
    longest = min(1.0, _LARGEST_STEP * np.linalg.norm(start.match.signal) / (change + 1e-300))
    promised = float(step @ model.information @ step)
    for length in longest * np.array(_LENGTHS):
        values = model.values + length * step
        end = start.moved(length * move, {part: values[model.places[part]] for part in corrected})
        end = end.refined(start.curvature, 10 * max(ARRIVED, promised * model.variance))
        # Parts that were dropped take their share of the fit with them.
        if _rise(choice, start, end) < 1 or start.instrument.shared.keys() - corrected:
            break
    return replace(state, fitting=end, curvature=start.curvature, gain=_gain(start, end, promised, model.variance))


def _gain(start: Fitting, end: Fitting, promised: float, variance: float = 1.0) -> float:
    return max(promised, (start.cost - end.cost) / max(variance, 1.0)) / start.frame.resolution


def _rise(choice: Choice, start: Fitting, end: Fitting) -> float:
    """That of the cost, with the errors' priors, and with the discrepancy taking up what it can."""
    model = choice.model
    fields = model.posterior({part: root for part, root in choice.priors.items() if not part.corrected}).spread

    def beside_the_fit(fitting: Fitting) -> float:
        shared = fitting.instrument.shared
        units = [np.linalg.lstsq(choice.priors[part], shared[part])[0] for part in shared.keys() & choice.priors]
        turned = fitting.match.pull * fitting.match.turn.conj() * start.match.turn
        shown = fields.T @ (model.visible @ turned.conj()).real / model.variance
        return float(UNIT_PRIOR * sum(own @ own for own in units) - 2 * shown @ shown)

    rise = min(end.match.cost - start.match.cost, end.cost - start.cost)
    return rise / model.variance + beside_the_fit(end) - beside_the_fit(start)


def _reestimated(state: Calibrated, rng: np.random.Generator) -> Calibrated:
    """At the levels, and with the local errors, that go with the fit."""
    fitting, levels = state.fitting, state.levels
    match, instrument, rows = fitting.match, fitting.instrument, levels.space.problem.rows
    errors: Any = None
    changes, uncertainty = None, 0.0
    if isinstance(state.curvature, FactoredCurvature):
        errors = state.curvature.draw(rng, TRACE_DRAWS)
        if instrument.local or not instrument.kept.all():
            changes = to_host(fitting.frame.signal(errors))
            uncertainty = squares(changes - match.freedoms.absorbed(changes) * instrument.kept).mean(axis=0)

    local, determined = {}, {}
    variances = match.freedoms.local_variances(changes) if instrument.local else np.zeros(0)
    for part, place in instrument.local_parts.items():
        own = instrument.local[part]._replace(coefficients=match.errors[place])
        size, determined[part] = resized(own.size, own.coefficients, variances[place])
        local[part] = own.resized(part.stated or float(part.typical * np.clip(size / part.typical, *SIZES)))
    # The coefficients use up samples too; what the antenna's errors share with them is counted here.
    used = sum(determined.values()) / 2 / match.signal.size + ~instrument.kept
    free = levels.free_samples(match.overlaps) - block_sums(used, rows)
    estimate, redundancy, misfit = levels.updated(fitting.y, errors, block_sums(match.misfits, rows), free)
    if not levels.space.convex:
        estimate = estimate.at(np.maximum(estimate.noise, levels.noise / COOLING)).constrained()
    local = _local_errors(fitting, local, state.choice)
    instrument = replace(fitting.with_errors(instrument.shared).instrument, local=local).linearised(fitting.view)
    following = replace(fitting.in_frame(estimate.frame, instrument), redundancy=redundancy, uncertainty=uncertainty)
    return replace(state, levels=estimate, fitting=following, determined=determined, misfits=(*state.misfits, misfit))


def _alike(first: Instrument, second: Instrument) -> bool:
    if first.local.keys() != second.local.keys() or first.shared.keys() != second.shared.keys():
        return False
    changes = [abs(np.log(own.size / second.local[part].size)) for part, own in first.local.items()]
    # A sample at the threshold may come and go.
    moved = np.sum(first.kept != second.kept)
    return max(changes, default=0.0) < np.log(_SETTLED) and moved <= np.sum(~first.kept) // 20
