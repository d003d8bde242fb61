"""Solving a cluster: one frequency, or several that are coherent with each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.solution import Radiator
from xnfft._instrument.bench import Bench
from xnfft._instrument.neighbours import neighbours
from xnfft._instrument.table import Account, Inspection
from xnfft._retrieval.method_inputs import method_inputs
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import Setup
from xnfft._retrieval.site.objection import box_objection
from xnfft._retrieval.verdict.verdict import Verdict, judge
from xnfft._solvers.calibration.pooling import Shown
from xnfft._solvers.problem import MAGNITUDE, Problem
from xnfft._solvers.run import Outcome, run_method
from xnfft._util.blas import blas_on_idle_cores
from xnfft._util.errors import warn
from xnfft._util.progress import Report, share
from xnfft._util.types import Array
from xnfft._util.units import decibels

_NOT_LEARNED = (
    'prior="learned" could not be used, so the white prior stands. It needs a dense problem, sources that enclose a '
    "volume of up to about 50 cubic wavelengths, no obstacles, no fixed regularization, and a fit that is determined."
)


@dataclass(frozen=True)
class Retrieved:
    """All that is known of one frequency. Samples are NaN where missing, and levels are in dB."""

    radiator: Radiator
    signal: Array
    measured: Array
    gain: Array
    outlier: Array
    residual: float = 0.0
    noise_level: float = 0.0
    regularization: float = 0.0
    certified: bool = False
    verdict: Verdict = field(default_factory=Verdict)
    account: Account = field(default_factory=Account)
    history: Array = field(default_factory=lambda: np.empty(0))
    engine: str = ""
    solver: str = ""
    prior: str = ""
    shown: Shown | None = None


def clusters_of(campaign: Campaign) -> list[list[int]]:
    """The frequency indices, in the sets that have to be solved together."""
    count = campaign.frequencies.size
    labels = [np.unique(campaign.groups[index][campaign.present(index)]) for index in range(count)]
    rows, columns = np.repeat(np.arange(count), [own.size for own in labels]), np.concatenate(labels)
    incidence = sparse.csr_array((np.ones(rows.size), (rows, columns)))
    component = connected_components(incidence @ incidence.T, directed=False)[1]
    clusters = [np.flatnonzero(component == number).tolist() for number in range(component.max() + 1)]
    # Frequencies that are each fully coherent have nothing to learn from each other.
    split = [[[i] for i in c] if all(labels[i].size == 1 for i in c) else [c] for c in clusters]
    return sorted(cluster for pieces in split for cluster in pieces)


def cluster_problem(campaign: Campaign, indices: Sequence[int], setups: Sequence[Setup]) -> Problem:
    assert campaign.samples is not None
    present = np.stack([setup.present for setup in setups])
    data, labels = campaign.samples[list(indices)][present], campaign.groups[list(indices)][present]
    problem = Problem.from_labels([setup.block for setup in setups], data, labels)
    if problem.kind != MAGNITUDE:
        return problem
    # From afar, sources that are conjugated and mirrored through the antenna's centre give the same magnitudes.
    (setup,) = setups
    return replace(problem, data=np.abs(problem.data) + 0j, mirror=np.exp(-2j * setup.layout.k * _distances(setup)))


def solve_cluster(
    campaign: Campaign,
    indices: Sequence[int],
    setups: Sequence[Setup],
    request: Request,
    report: Report,
    neighbour: Retrieved | None = None,
) -> list[Retrieved]:
    """The result at a ``neighbour`` frequency serves as one of the starts."""
    with blas_on_idle_cores():
        report(0.0, "building the operator")
        settings = replace(request.settings, device=request.engine.device, report=share(report, 0.05, 0.95))
        bench, inspection = _bench(campaign, indices, setups, request, _carried_over(neighbour, setups))
        options = method_inputs(request, campaign, indices, setups)
        outcome = run_method(bench.problem, request.method, request.refine, settings, options)
        report(0.95, "judging")
        return _results(bench, setups, indices, inspection, outcome, request)


def _bench(
    campaign: Campaign, indices: Sequence[int], setups: Sequence[Setup], request: Request, guess: Array | None
) -> tuple[Bench, Inspection]:
    """With all that the solver may use beside the samples."""
    bench = Bench(campaign, setups, cluster_problem(campaign, indices, setups))
    inspection = Inspection(bench, request.calibrate if request.refine else {}, request.known, request.kept)
    pairs = [
        neighbours(setup.positions, campaign.sampling.polarizations[setup.present], bench.placements[rows])
        for setup, rows in zip(setups, bench.problem.rows, strict=True)
    ]
    problem = replace(bench.problem, neighbours=pairs, terms=inspection.for_solver(), guess=guess)
    return replace(bench, problem=problem), inspection


def _carried_over(neighbour: Retrieved | None, setups: Sequence[Setup]) -> Array | None:
    """A neighbour's signal, with the phase that a wave from the antenna's centre has at this frequency."""
    if neighbour is None or len(setups) > 1:
        return None
    (setup,) = setups
    detuning = setup.layout.k - neighbour.radiator.k
    return np.nan_to_num(neighbour.signal[setup.present]) * np.exp(-1j * detuning * _distances(setup))


def _distances(setup: Setup) -> Array:
    return np.linalg.norm(setup.positions - setup.center, axis=1)


def _results(
    bench: Bench,
    setups: Sequence[Setup],
    indices: Sequence[int],
    inspection: Inspection,
    outcome: Outcome,
    request: Request,
) -> list[Retrieved]:
    fit, problem = outcome.fit, bench.problem
    assert fit is not None
    calibration, kept = fit.calibration, fit.calibration.kept
    signal = fit.signal if outcome.x is fit.x else problem.operator @ outcome.x
    measured = calibration.corrected * problem.turns(calibration.corrected * kept, signal)
    gain = np.broadcast_to(calibration.gain, signal.shape)
    solver = " + ".join([str(request.method)] * outcome.published + [f"default ({fit.space})"] * request.refine)
    if request.settings.prior == "learned" and request.refine and fit.prior != "learned":
        warn(_NOT_LEARNED)

    retrieved = []
    for block, setup in enumerate(setups):
        rows, layout = problem.rows[block], setup.layout
        coefficients = setup.coefficients(outcome.x[problem.columns[block]])
        counted = (measured * kept)[rows]
        retrieved.append(
            Retrieved(
                Radiator(setup.frequency, layout.parts, coefficients, setup.cones, None, layout.ground),
                signal=_everywhere(setup, signal[rows], np.nan),
                measured=_everywhere(setup, measured[rows], np.nan),
                gain=_everywhere(setup, gain[rows].astype(np.complex64), np.nan),
                outlier=_everywhere(setup, ~kept[rows], False),
                residual=decibels(np.linalg.norm((signal * kept)[rows] - counted) / np.linalg.norm(counted)),
                noise_level=decibels(fit.noise[block] / np.abs(counted).max()),
                regularization=decibels(np.sqrt(fit.weights[block]) / fit.largest[block]),
                certified=outcome.certified,
                account=inspection.account(calibration, block),
                history=outcome.history,
                engine=setup.engine_name,
                solver=solver,
                shown=calibration.shown,
                prior=fit.prior if request.refine else "",
            )
        )

    def objection(block: int) -> str | None:
        own, setup = retrieved[block], setups[block]
        counted = np.where(own.outlier, np.nan, own.measured)
        return box_objection(bench.campaign, indices[block], setup, request, counted, own.radiator, own.residual)

    verdicts = judge(bench, setups, outcome, objection, request.tolerance)
    return [
        replace(own, verdict=verdict, radiator=replace(own.radiator, errors=verdict.errors))
        for own, verdict in zip(retrieved, verdicts, strict=True)
    ]


def _everywhere(setup: Setup, values: Array, missing: float) -> Array:
    samples = np.full(setup.present.size, missing, dtype=values.dtype)
    samples[setup.present] = values
    return samples
