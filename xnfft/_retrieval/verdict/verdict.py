"""The verdict: how far the pattern may be off.

Each cause of error becomes a set of error coefficients, whose far fields are measured in the valid region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from xnfft._datasets.findings import NOT_MENDED, Finding
from xnfft._instrument.bench import Bench
from xnfft._retrieval.setup.setup import Setup
from xnfft._retrieval.verdict.advice import Grounds, causes, headline, loose_phase
from xnfft._retrieval.verdict.gauge import Deviations, measure, measured_component, valid_angles
from xnfft._retrieval.verdict.slips import find_slip
from xnfft._solvers.problem import MULTIFREQUENCY, PARTIAL
from xnfft._solvers.result import DRAWS, PLAUSIBLE, Fit
from xnfft._solvers.run import Outcome
from xnfft._solvers.structure import UNEXPLAINED
from xnfft._util.types import Array
from xnfft._util.units import decibels

CAUSES = ("noise", "unseen", "instrument", "residual", "ambiguity", "method")
_DRAWN = CAUSES[:4]
_MOST_RIVALS = 4
# A fit that uses up all but this share, or this number, of the samples could follow a wrong model just as well.
_LEAST_REDUNDANCY, _FEWEST_UNUSED = 0.1, 20
# The draws from which the share of each cause is judged.
_DRAWS_BY_CAUSE = 4
# No error is larger than twice the peak.
_LARGEST_ERROR = 2.0


@dataclass(frozen=True)
class Verdict:
    """Errors are in dB. ``errors`` has a column for each plausible error of the coefficients.

    The ``headline`` is a sentence, and the ``findings`` say why the result is not reliable.
    """

    error_estimate: float = 0.0
    reliable: bool = False
    headline: str = ""
    findings: Sequence[Finding] = ()
    errors: Array = field(default_factory=lambda: np.empty(0))
    missing_samples: int = 0
    copolar_error_estimate: float = 0.0
    copolar_reliable: bool = False
    by_cause: Sequence[float] = (0.0,) * len(CAUSES)


@dataclass(frozen=True)
class _Common:
    """What holds for all frequencies that are solved together. One bad frequency spoils the phases of all."""

    widening: float
    rivals: list[Array]
    missing: int
    flaws: list[str]
    slip: Finding | None


def judge(
    bench: Bench, setups: Sequence[Setup], outcome: Outcome, objection: Callable[[int], str | None], tolerance: float
) -> list[Verdict]:
    """A verdict for each block. An ``objection`` to its box, in words, makes it unreliable. A slip goes before that."""
    fit, problem = outcome.fit, bench.problem
    assert fit is not None
    calibration, kept = fit.calibration, fit.calibration.kept
    settled = calibration.corrected if calibration.settled is None else calibration.settled
    power = np.abs(settled * problem.turns(settled * kept, fit.signal) - fit.signal) ** 2 * kept
    # A noise level that the user has given may be lower than the residual shows.
    share = 1 - (problem.group_count - 1) / 2 / problem.data.size
    excess = max(power[rows].mean() / (share * noise**2) for rows, noise in zip(problem.rows, fit.noise, strict=True))
    spare = int(kept.sum()) - int(fit.ranks.sum()) - (problem.group_count - 1)
    unused = fit.redundancy * (problem.data.size - problem.group_count / 2)
    flaws = {
        "unexplained": power.sum() > UNEXPLAINED * np.linalg.norm(settled) ** 2,
        "unchecked": problem.group_count > 1 and not (fit.proven or fit.rivals),
        "untestable": problem.group_count > 1 and (fit.redundancy < _LEAST_REDUNDANCY or unused < _FEWEST_UNUSED),
    }
    common = _Common(
        widening=float(np.sqrt(max(excess, 1.0) * calibration.unevenness)),
        rivals=_open_rivals(fit, max(excess, 1.0) * calibration.variance),
        missing=max(0, -spare) if problem.kind in (PARTIAL, MULTIFREQUENCY) else 0,
        flaws=[code for code, found in flaws.items() if found],
        slip=find_slip(bench, fit, setups[0].engine.device),
    )

    def objected(block: int) -> list[Finding]:
        if common.slip is not None:
            return [common.slip]
        return [Finding("wrong_box", NOT_MENDED, text)] if (text := objection(block)) else []

    return [
        _judged(bench, setup, block, outcome, common, objected(block), tolerance) for block, setup in enumerate(setups)
    ]


def _deviations(
    bench: Bench, setup: Setup, block: int, outcome: Outcome, common: _Common
) -> tuple[dict[str, Deviations], bool]:
    """By cause, and as ``spread`` for the causes that are drawn together; and whether any direction is valid."""
    fit, columns = outcome.fit, bench.problem.columns[block]
    assert fit is not None
    drawn = {cause: own[columns] * (common.widening if cause == "noise" else 1) for cause, own in fit.draws.items()}
    changes = {name: draws[:, :_DRAWS_BY_CAUSE] for name, draws in drawn.items()}
    changes["spread"] = np.sum(list(drawn.values()), axis=0)
    others = {} if outcome.x is fit.x else {"method": fit.x[columns, None]}
    if common.rivals:
        others["ambiguity"] = np.column_stack([rival[columns] for rival in common.rivals])
    angles, covered = valid_angles(setup)
    component = measured_component(setup, bench.campaign.sampling.polarizations[setup.present], angles)
    absolute = bench.problem.group_count == 1
    found = measure(setup, angles, outcome.x[columns], changes, others, absolute, component)
    nothing = Deviations(np.zeros((columns.stop - columns.start, 1)), np.zeros(0), np.zeros(0))
    return dict.fromkeys(CAUSES, nothing) | found, covered


def _judged(
    bench: Bench,
    setup: Setup,
    block: int,
    outcome: Outcome,
    common: _Common,
    objections: list[Finding],
    tolerance: float,
) -> Verdict:
    fit, problem = outcome.fit, bench.problem
    assert fit is not None
    found, covered = _deviations(bench, setup, block, outcome, common)
    spread, rivals, method = found["spread"], found["ambiguity"], found["method"]
    errors = spread.unknowns[:, np.arange(DRAWS) % spread.unknowns.shape[1]] + method.unknowns
    if common.rivals:
        errors[:, ::2] += rivals.unknowns[:, np.argmax(rivals.total), None]

    def estimated(copolar: bool) -> float:
        typical = max(spread.typical(copolar), float(common.slip is not None))
        apart = max(rivals.largest(copolar), method.largest(copolar))
        return float(decibels(min(np.hypot(typical, apart), _LARGEST_ERROR)))

    estimate = estimated(copolar=False)
    copolar, flaws = min(estimated(copolar=True), estimate), common.flaws + ["no_valid_region"] * (not covered)
    loose = None
    if copolar > tolerance and problem.group_count > 1:
        signal = fit.signal[problem.rows[block]]
        loose = loose_phase(setup, bench.campaign.sampling, signal, errors[:, :_DRAWS_BY_CAUSE])
    grounds = Grounds(estimate, copolar, tolerance, problem.kind, flaws, _by_cause(found, copolar=True), loose)
    sound = not flaws and not objections
    return Verdict(
        error_estimate=estimate,
        reliable=sound and estimate <= tolerance,
        headline=headline(estimate, copolar, tolerance, sound),
        findings=[*objections, *causes(grounds)],
        errors=setup.coefficients(errors),
        missing_samples=common.missing,
        copolar_error_estimate=copolar,
        copolar_reliable=sound and copolar <= tolerance,
        by_cause=list(_by_cause(found, copolar=False).values()),
    )


def _by_cause(found: dict[str, Deviations], copolar: bool) -> dict[str, float]:
    """In the order of ``CAUSES``. Those that are drawn together are scaled to add up to their joint spread."""
    drawn = np.array([found[name].typical(copolar) for name in _DRAWN])
    drawn *= found["spread"].typical(copolar) / (np.linalg.norm(drawn) + 1e-300)
    sizes = [*drawn, *(found[name].largest(copolar) for name in CAUSES[len(_DRAWN) :])]
    return {name: float(decibels(size)) for name, size in zip(CAUSES, sizes, strict=True)}


def _open_rivals(fit: Fit, variance: float) -> list[Array]:
    """Other fits that the data allows. A best fit that was found only once may not be the best there is, so the
    runner-up then shows how far apart the minima lie."""
    others = sorted((pair for pair in fit.rivals if not np.array_equal(pair[0], fit.x)), key=lambda pair: pair[1])
    unconfirmed = not fit.proven and len(others) == len(fit.rivals)
    count = max(sum(excess < PLAUSIBLE * variance for _, excess in others), int(unconfirmed))
    return [rival for rival, _ in others[: min(count, _MOST_RIVALS)]]
