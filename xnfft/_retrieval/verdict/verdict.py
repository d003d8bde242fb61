"""The verdict: how far the pattern may be off.

Each cause of error becomes a set of error coefficients, whose far fields are measured in the valid region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from xnfft._instrument.bench import Bench
from xnfft._instrument.table import Account
from xnfft._retrieval.verdict.advice import Grounds, explain, loose_phase
from xnfft._retrieval.verdict.gauge import Deviations, measure, measured_component, valid_angles
from xnfft._retrieval.verdict.slips import find_slip
from xnfft._solvers.problem import MULTIFREQUENCY, PARTIAL
from xnfft._solvers.result import DRAWS, PLAUSIBLE, Fit
from xnfft._solvers.run import Outcome
from xnfft._solvers.structure import UNEXPLAINED, Structure, echo_share, structures
from xnfft._util.types import Array
from xnfft._util.units import decibels

CAUSES = ("noise", "unseen", "instrument", "residual", "ambiguity", "method")
_MOST_RIVALS = 4
# A fit that uses up all but this share, or this number, of the samples could follow a wrong model just as well.
_LEAST_REDUNDANCY, _FEWEST_UNUSED = 0.1, 20
# The draws from which the share of each cause is judged.
_DRAWS_BY_CAUSE = 4
# No error is larger than twice the peak.
_LARGEST_ERROR = 2.0


@dataclass(frozen=True)
class Verdict:
    """Errors are in dB. ``errors`` has a column for each plausible error of the coefficients."""

    error_estimate: float = 0.0
    reliable: bool = False
    reason: str = ""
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
    checked: bool
    testable: bool
    slip: str | None
    unexplained: bool


def judge(
    bench: Bench,
    outcome: Outcome,
    accounts: Sequence[Account],
    objection: Callable[[int], str | None],
    tolerance: float,
    device: str,
) -> list[Verdict]:
    """A verdict for each block. An ``objection`` to a block, in words, makes it unreliable. A slip goes before that."""
    fit, problem = outcome.fit, bench.problem
    assert fit is not None
    calibration, kept = fit.calibration, fit.calibration.kept
    settled = calibration.corrected if calibration.settled is None else calibration.settled
    residual = (settled * problem.turns(settled * kept, fit.signal) - fit.signal) * kept
    found = structures(problem, residual, fit.signal)
    # A noise level that the user has given may be lower than the residual shows.
    share = 1 - (problem.group_count - 1) / 2 / problem.data.size
    widening = max(
        np.sqrt(max(1.0, np.mean(np.abs(residual[rows]) ** 2) / (share * noise**2)))
        * _widening(structure, residual[rows], bench.placements[rows], rank)
        for rows, noise, rank, structure in zip(problem.rows, fit.noise, fit.ranks, found, strict=True)
    )
    spare = int(kept.sum()) - int(fit.ranks.sum()) - (problem.group_count - 1)
    unused = fit.redundancy * (problem.data.size - problem.group_count / 2)
    unexplained = np.linalg.norm(residual) ** 2 > UNEXPLAINED * np.linalg.norm(settled) ** 2
    # Errors of the instrument can stand in for a slip, so a white residual after them proves little.
    calibrated = bool(calibration.findings or calibration.left_out)
    suspicious = unexplained or calibrated or not all(structure.white for structure in found)
    common = _Common(
        widening=float(widening),
        rivals=_open_rivals(fit, widening),
        missing=max(0, -spare) if problem.kind in (PARTIAL, MULTIFREQUENCY) else 0,
        checked=fit.proven or bool(fit.rivals) or problem.group_count == 1,
        testable=problem.group_count == 1 or (fit.redundancy >= _LEAST_REDUNDANCY and unused >= _FEWEST_UNUSED),
        slip=find_slip(bench, fit, bool(suspicious), device),
        unexplained=bool(unexplained),
    )
    return [
        _judge_block(bench, block, outcome, common, account, common.slip or objection(block), tolerance)
        for block, account in enumerate(accounts)
    ]


def _widening(structure: Structure, residual: Array, placements: Array, modes: int) -> float:
    samples_per_mode = residual.size / max(modes, 1)
    smooth = max(structure.smooth, echo_share(residual, placements, samples_per_mode))
    return structure._replace(smooth=smooth).widening(samples_per_mode)


def _deviations(bench: Bench, block: int, outcome: Outcome, common: _Common) -> tuple[dict[str, Deviations], bool]:
    """By cause, and as ``spread`` for the causes that are drawn together; and whether any direction is valid."""
    fit, setup, columns = outcome.fit, bench.setups[block], bench.problem.columns[block]
    assert fit is not None and fit.draws is not None and fit.unseen is not None
    drawn = {"noise": common.widening * fit.draws[columns], "unseen": fit.unseen[columns]}
    if fit.instrument_draws is not None:
        drawn["instrument"] = common.widening * fit.instrument_draws[columns]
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


def _judge_block(
    bench: Bench,
    block: int,
    outcome: Outcome,
    common: _Common,
    account: Account,
    objection: str | None,
    tolerance: float,
) -> Verdict:
    fit, problem, setup = outcome.fit, bench.problem, bench.setups[block]
    assert fit is not None
    found, covered = _deviations(bench, block, outcome, common)
    spread, rivals, method = found["spread"], found["ambiguity"], found["method"]
    errors = spread.unknowns[:, np.arange(DRAWS) % spread.unknowns.shape[1]] + method.unknowns
    if common.rivals:
        errors[:, ::2] += rivals.unknowns[:, np.argmax(rivals.total), None]

    def estimated(copolar: bool) -> float:
        typical = max(spread.typical(copolar), float(common.slip is not None))
        apart = max(rivals.largest(copolar), method.largest(copolar))
        return float(decibels(min(np.hypot(typical, apart), _LARGEST_ERROR)))

    estimate = estimated(copolar=False)
    copolar = min(estimated(copolar=True), estimate)
    sound = common.checked and common.testable and covered and not objection and not common.unexplained
    reliable, signal = sound and estimate <= tolerance, fit.signal[problem.rows[block]]
    grounds = Grounds(
        estimate=estimate,
        copolar=copolar,
        tolerance=tolerance,
        sound=sound,
        kind=problem.kind,
        certified=fit.certified,
        proven=fit.proven,
        starts=len(fit.rivals) + 1,
        agreeing=1 + sum(np.array_equal(rival, fit.x) for rival, _ in fit.rivals),
        covered=covered,
        testable=common.testable,
        objection=objection,
        unexplained=common.unexplained,
        account=Account() if common.slip or common.unexplained else account,
        calibrating=problem.terms is not None,
        spread=decibels(spread.typical()),
        unseen=decibels(found["unseen"].typical()),
        instrument=decibels(found["instrument"].typical()),
        rivalry=decibels(rivals.largest()),
        missed=decibels(method.largest()),
        widening=decibels(common.widening),
        noise=decibels(fit.noise[block] / np.abs(problem.data[problem.rows[block]]).max()),
        missing_samples=common.missing,
        loose_phase=None
        if reliable or problem.group_count == 1
        else loose_phase(setup, bench.campaign.sampling, signal, errors[:, :_DRAWS_BY_CAUSE]),
    )
    return Verdict(
        error_estimate=estimate,
        reliable=reliable,
        reason=explain(grounds),
        errors=setup.coefficients(errors),
        missing_samples=common.missing,
        copolar_error_estimate=copolar,
        copolar_reliable=sound and copolar <= tolerance,
        by_cause=_by_cause(found, common.widening),
    )


def _by_cause(found: dict[str, Deviations], widening: float) -> list[float]:
    """In the order of ``CAUSES``. Those that are drawn together are scaled to add up to their joint spread."""
    drawn = np.array([found[name].typical() for name in ("noise", "unseen", "instrument")])
    noise, unseen, instrument = drawn * found["spread"].typical() / (np.linalg.norm(drawn) + 1e-300)
    residual = np.hypot(noise, instrument) * np.sqrt(1 - 1 / widening**2)
    sizes = (noise / widening, unseen, instrument / widening, residual)
    return [float(decibels(size)) for size in (*sizes, found["ambiguity"].largest(), found["method"].largest())]


def _open_rivals(fit: Fit, widening: float) -> list[Array]:
    """Other fits that the data allows. A best fit that was found only once may not be the best there is, so the
    runner-up then shows how far apart the minima lie."""
    others = sorted((pair for pair in fit.rivals if not np.array_equal(pair[0], fit.x)), key=lambda pair: pair[1])
    unconfirmed = not fit.proven and len(others) == len(fit.rivals)
    count = max(sum(excess < PLAUSIBLE * widening**2 for _, excess in others), int(unconfirmed))
    return [rival for rival, _ in others[: min(count, _MOST_RIVALS)]]
