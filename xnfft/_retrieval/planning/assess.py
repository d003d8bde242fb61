"""Whether a scan can determine an antenna, from its geometry and coherence."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign, read_campaign
from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, Solution, read_solution
from xnfft._forward.operators.basis import outline_of
from xnfft._retrieval.cluster import clusters_of, solve_cluster
from xnfft._retrieval.planning import geometry
from xnfft._retrieval.planning.advice import Prospect, conclude
from xnfft._retrieval.planning.calibration import ALLOWANCES, calibration_needs
from xnfft._retrieval.planning.errors import (
    Probing,
    deviation,
    error_draws,
    independent_magnitudes,
    twin_fits,
)
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import Setup, set_up
from xnfft._retrieval.site.objection import box_doubt
from xnfft._retrieval.site.survey import surveyed, with_box
from xnfft._retrieval.verdict.gauge import measured_component, valid_angles
from xnfft._simulate.antennas import random_antenna
from xnfft._simulate.arguments import complex_normal, generator
from xnfft._simulate.coherence import scrambled
from xnfft._simulate.measure import box_of, radiator_at, read_antenna
from xnfft._util.errors import InputError
from xnfft._util.progress import Report, share
from xnfft._util.resources import available_memory
from xnfft._util.types import SPEED_OF_LIGHT, Array, Measure
from xnfft._util.units import as_decibels, decibels, format_frequency
from xnfft._version import __version__

_ANTENNAS = 3
# The order of the largest square matrix that is factorised.
_LARGEST_ORDER = 8000
_MOST_ENTRIES = 1e8
_BYTES_PER_ENTRY = 100
# Past this the operator's spectrum is lost in rounding.
_HIGHEST_SNR = 120.0


@dataclass(frozen=True)
class _Task:
    campaign: Campaign
    request: Request
    snr: float
    antenna: Solution | None
    trial: bool | None


def assess(
    ds: xr.Dataset, request: Request, snr: Measure, antenna: xr.Dataset | None, trial: bool | None, report: Report
) -> xr.Dataset:
    campaign, snr = read_campaign(ds, need_data=False), as_decibels(snr, "snr")
    if not 0 < snr <= _HIGHEST_SNR:
        raise InputError(f"snr is the peak over the noise in dB, above 0 and up to {_HIGHEST_SNR:g}; got {snr:g}.")
    solution = None if antenna is None else read_antenna(antenna)
    if campaign.box is None and solution is not None:
        campaign = replace(campaign, box=box_of(solution))
    if campaign.samples is not None or campaign.box is not None:
        box, request = surveyed([campaign], request, report)
        campaign = with_box(campaign, box)
    task, count, found = (
        _Task(campaign, request, snr, solution, trial),
        campaign.frequencies.size,
        dict[int, Prospect](),
    )
    for indices in clusters_of(campaign):
        label = f"{format_frequency(campaign.frequencies[indices[0]])}: "
        done = len(found)
        stretch = share(report, done / count, (done + len(indices)) / count, label)
        found.update(zip(indices, _assess_cluster(task, indices, stretch), strict=True))
    return like(_dataset(task, [found[index] for index in range(count)]), ds)


def _assess_cluster(task: _Task, indices: Sequence[int], report: Report) -> list[Prospect]:
    report(0.0, "geometry")
    campaign = task.campaign
    setups = [set_up(campaign, index, task.request, grids=False) for index in indices]
    findings = [_survey(campaign, index, setup) for index, setup in zip(indices, setups, strict=True)]
    labels = np.concatenate([campaign.groups[i][setup.present] for i, setup in zip(indices, setups, strict=True)])
    groups = np.unique(labels, return_inverse=True)[1]
    for found in findings:
        found.bandwidth = float(np.ptp(campaign.frequencies[list(indices)]))
    if not all(found.valid_fraction for found in findings) or not _small(setups, groups.max() + 1):
        return findings

    rng = generator(task.request.settings.seed)
    directions = [valid_angles(setup)[0] for setup in setups]
    ranks, errors = [], []
    for number in range(_ANTENNAS if task.antenna is None else 1):
        report(0.1 + 0.1 * number, "test antennas")
        antennas = _test_antennas(task, setups, rng)
        probings = [Probing.of(*each, task.snr, rng) for each in zip(setups, antennas, directions, strict=True)]
        ranks.append([probing.rank for probing in probings])
        drifts = error_draws(probings, groups, rng)
        errors.append([_errors(campaign, *pair) for pair in zip(probings, drifts, strict=True)])
        if np.argmax(np.array(errors)[:, :, 1].max(axis=1)) == number:
            hardest = probings

    report(0.4, "counting independent samples")
    typical = np.minimum(decibels(np.array(errors)), 0).mean(axis=0)
    for found, probing, rank, levels in zip(findings, hardest, np.max(ranks, axis=0), typical, strict=True):
        found.rank, found.spare_samples = float(rank), float(found.samples - rank - (found.groups - 1))
        found.joint_spare_samples = float(groups.size - np.max(ranks, axis=0).sum() - groups.max())
        found.coherent_error, found.expected_error, found.copolar_error = levels
        if found.samples <= _LARGEST_ORDER:
            u, s, _ = probing.setup.block.spectrum
            strong = s > 1e-5 * s[0]  # the rest changes the squares by far less than the count's threshold
            found.independent_magnitudes = float(independent_magnitudes(u[:, strong] * s[strong]))
        if found.magnitude_only and twin_fits(probing, geometry.bounding_sphere(_outline(probing.setup))[0]):
            found.twin, found.expected_error = True, 0.0

    if all(found.expected_error <= task.request.tolerance for found in findings):
        report(0.45, "errors of the instrument")
        needs = calibration_needs(campaign, hardest, groups, task.request.tolerance, rng)
        for found in findings:
            found.allowed, found.calibration = needs
    if task.trial or (task.trial is None and any(found.needs_trial(task.request.tolerance) for found in findings)):
        _run_trial(task, indices, hardest, findings, rng, share(report, 0.5, 1.0, "trial, "))
    return findings


def _outline(setup: Setup) -> Array:
    return outline_of(setup.layout.antenna)


def _survey(campaign: Campaign, index: int, setup: Setup) -> Prospect:
    outline, k, present = _outline(setup), setup.layout.k, setup.present
    groups, polarizations = campaign.groups[index][present], campaign.sampling.polarizations[present]
    found = Prospect(len(groups), np.unique(groups).size, geometry.degrees_of_freedom(outline, k))
    position_of = np.flatnonzero(present) // np.prod(campaign.sampling.shape[1:])
    places = setup.positions[np.unique(position_of, return_index=True)[1]]
    found.sampling_step, found.sampling_step_limit = geometry.sampling_steps(places, outline, k)
    angle, found.valid_fraction = geometry.valid_region(setup.cones)
    found.valid_angle = float(np.degrees(angle))
    found.frequency_step = SPEED_OF_LIGHT / (2 * geometry.bounding_sphere(outline)[1])
    found.single_polarization = geometry.single_polarization(setup.positions, polarizations)
    if found.groups > 1:
        found.slope_directions, found.polarizations_joined = geometry.phase_links(
            setup.positions, polarizations, groups
        )
    if campaign.samples is not None:
        magnitudes = np.abs(campaign.samples[index][present])
        found.edge_level = float(decibels(geometry.edge_ratio(setup.positions, magnitudes, outline, k)))
    return found


def _small(setups: Sequence[Setup], groups: int) -> bool:
    shapes = [(setup.receivers.count, sum(basis.size for basis in setup.layout.bases)) for setup in setups]
    entries, ranks = [rows * columns for rows, columns in shapes], [min(shape) for shape in shapes]
    needed = _BYTES_PER_ENTRY * sum(entries) + 32 * groups * sum(ranks)
    order = max(*ranks, min(groups, 2 * sum(ranks)))
    return max(entries) <= _MOST_ENTRIES and order <= _LARGEST_ORDER and needed <= available_memory()


def _test_antennas(task: _Task, setups: Sequence[Setup], rng: np.random.Generator) -> list[Radiator]:
    """The user's antenna; or dipoles in the box; or, if there is a source model, random currents of its own."""
    frequencies, box = [setup.frequency for setup in setups], task.campaign.box
    if task.antenna is not None:
        return [radiator_at(task.antenna, frequency) for frequency in frequencies]
    if task.request.sources is None and box is not None:
        antenna = random_antenna(
            frequency=frequencies[0], size=box.size, center=box.center, seed=int(rng.integers(2**31))
        )
        # Feeds that stay the same from tone to tone are the hard case (Knapp 2021, V).
        return [replace(read_solution(antenna).radiators[0], frequency=frequency) for frequency in frequencies]
    return [
        Radiator(s.frequency, s.layout.parts, s.layout.coefficients(complex_normal(rng, s.block.shape[1])))
        for s in setups
    ]


def _errors(campaign: Campaign, probing: Probing, drifts: Array) -> tuple[float, float, float]:
    """With full phase, with the scan's coherence, and of the measured polarization if there is only one."""
    polarizations = campaign.sampling.polarizations[probing.setup.present]
    sole = measured_component(probing.setup, polarizations, probing.angles)
    return *probing.errors(drifts), np.nan if sole is None else probing.errors(drifts, sole)[1]


def _run_trial(
    task: _Task,
    indices: Sequence[int],
    probings: Sequence[Probing],
    findings: Sequence[Prospect],
    rng: np.random.Generator,
    report: Report,
) -> None:
    """Retrieve a test antenna for real, since no local analysis can tell whether the search will find it."""
    campaign = task.campaign
    samples = np.full(campaign.groups.shape, np.nan, dtype=complex)
    for index, probing in zip(indices, probings, strict=True):
        samples[index, probing.setup.present] = probing.noisy
    simulated = replace(campaign, samples=scrambled(samples, campaign.groups, rng))
    perfect = replace(task.request, calibrate={})
    results = solve_cluster(simulated, indices, [probing.setup for probing in probings], perfect, report)
    for found, probing, result in zip(findings, probings, results, strict=True):
        found.trial_error = float(decibels(deviation(probing.field_of(result.radiator), probing.truth)))
        found.expected_error = min(max(found.expected_error, found.trial_error), 0.0)
    # Coherent frequencies share their phases, so they pass or fail together.
    passed = all(r.verdict.reliable for r in results) and max(f.trial_error for f in findings) <= task.request.tolerance
    for found in findings:
        found.trial_reliable = passed


def _dataset(task: _Task, findings: Sequence[Prospect]) -> xr.Dataset:
    determined, advice = zip(*(conclude(found, task.snr, task.request.tolerance) for found in findings), strict=True)
    if doubt := box_doubt(task.campaign, task.request):
        determined, advice = (False,) * len(findings), tuple(f"{doubt} With the box as it is: {own}" for own in advice)
    variables = {
        "determined": ("frequency", np.array(determined), {"units": "1"}),
        "advice": ("frequency", np.array(advice), {"units": "1"}),
    }
    for item in fields(Prospect):
        if item.metadata:
            values = np.array([getattr(found, item.name) for found in findings])
            variables[item.name] = ("frequency", values, dict(item.metadata))
    for name, unit, words in ALLOWANCES.values():
        values = np.array([found.allowed.get(name, np.nan) for found in findings])
        variables[name] = ("frequency", values, {"units": unit, "long_name": f"uncorrected error allowed to {words}"})
    recorded = json.loads(task.request.provenance()["options"])
    options = {name: recorded[name] for name in ("sources", "probe", "ground", "tolerance")}
    options |= {"snr": task.snr, "trial": task.trial, "antenna": "random" if task.antenna is None else "given"}
    attrs = {"method": "assess", "options": json.dumps(options, ensure_ascii=False)}
    coords = {"frequency": ("frequency", task.campaign.frequencies, {"units": "Hz"})}
    return xr.Dataset(
        variables, coords, attrs | {"seed": int(task.request.settings.seed), "xnfft_version": __version__}
    )
