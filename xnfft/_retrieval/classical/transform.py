"""``method="classical"``: from one frequency of a campaign to its sources and their verdict."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.coverage import NO_CONES, BlindCones, blind_cones
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Engine, Part
from xnfft._forward.probes.receivers import check_view, receivers_for
from xnfft._results.fields.frames import moved_radiator
from xnfft._retrieval.classical.cylinder import CylindricalWaves
from xnfft._retrieval.classical.errors import Changes, along_probe, largest_errors, plausible_changes
from xnfft._retrieval.classical.expansion import Expansion
from xnfft._retrieval.classical.grid import Grid, find_grid, irregular
from xnfft._retrieval.classical.plane import PlaneWaves
from xnfft._retrieval.classical.sphere import SphericalModes
from xnfft._retrieval.classical.surfaces import Cylinder, Plane
from xnfft._retrieval.cluster import Retrieved
from xnfft._retrieval.setup.gains import sample_gains
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.verdict.verdict import CAUSES, Verdict
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import decibels, wavenumber

_BYTES_PER_CELL = 2000
_WAVES = {PlaneWaves: "plane", CylindricalWaves: "cylindrical", SphericalModes: "spherical"}
# Each change of the samples: the cause that it counts towards, and what to do if it is the largest.
_CAUSES = {
    "noise": ("noise", "The samples hold noise, echoes or more detail than the steps resolve: take finer steps"),
    "residual": ("residual", "The samples hold more than radiated waves: try the default method, which calibrates"),
    "rim": ("unseen", "The field is still strong where the samples end: scan further, or try the default method"),
    "positions": (
        "instrument",
        "The positions are off their grid: use the default method, which takes them as they are",
    ),
    "polarization": ("unseen", "Measure the second polarization"),
}


def transform(campaign: Campaign, index: int, request: Request) -> Retrieved:
    grid, table, gains = _tabulated(campaign, index, request)
    surface, k, frequency = grid.surface, grid.k, float(campaign.frequencies[index])
    outline = None if campaign.box is None else surface.local(campaign.box._corners())
    antenna = np.zeros(3) if outline is None else outline.mean(axis=0)
    # A hard rim would spread over the whole spectrum, and pass for noise.
    inwardness = 1 if grid.closed else grid.inwardness(2 * np.pi / k)
    faded = table * inwardness**2 * (3 - 2 * inwardness)
    expansion = _expansion(grid, faded, outline)
    cones = NO_CONES
    if not grid.visited.any():
        raise irregular("no position has a sample of every polarization")
    if not grid.closed:
        outline = expansion.outline(faded) if outline is None else outline
        places, rim = grid.places()
        both = blind_cones(places, outline, k, rim if rim.any() else None), expansion.blind(outline)
        cones = BlindCones(*map(np.concatenate, zip(*both, strict=True)))
    if request.probe is not None:
        seen = surface.motion.points(antenna[None] if outline is None else outline)
        check_view(campaign.sampling, request.probe, frequency, campaign.present(index), seen)
    changes = plausible_changes(expansion, table, antenna, request.settings.seed)
    columns = expansion.coefficients(np.concatenate([table[..., None], changes.tables], axis=-1))
    verdict = _verdict(expansion, columns, changes, cones, request.tolerance)
    radiator = Radiator(frequency, (Part(expansion.basis),), columns[:, 0], cones, columns[:, 1:] @ changes.mixes)
    radiator = moved_radiator(radiator, surface.motion)

    assert campaign.samples is not None
    signal = np.full(gains.size, np.nan, dtype=complex)
    signal[grid.samples] = grid.values(table - expansion.residual)
    if grid.poles.size:
        poles = receivers_for(
            campaign.sampling, request.probe, frequency, np.isin(np.arange(gains.size), grid.poles), campaign.unit
        )
        signal[grid.poles] = radiator.parts[0].basis.operator(poles, k, Engine("direct")) @ radiator.coefficients
    signal, used = signal * gains, np.isfinite(signal)
    measured = np.where(used, campaign.samples[index], np.nan)
    return Retrieved(
        radiator,
        signal=signal,
        measured=measured,
        gain=np.where(used, 1, np.nan).astype(np.complex64),
        outlier=np.zeros(used.size, dtype=bool),
        residual=decibels(np.linalg.norm((signal - measured)[used]) / np.linalg.norm(measured[used])),
        noise_level=decibels(changes.noise / np.abs(table).max()),
        regularization=np.nan,
        verdict=verdict,
        engine="grid",
        solver=f"classical ({_WAVES[type(expansion)]} waves)",
    )


def plane_aperture(campaigns: Sequence[Campaign], request: Request) -> Box | None:
    """Behind a plane, the box round the aperture that each campaign shows in the middle of its band.

    A plane's sources lie on the scan, so only a box tells from where the rays leave.
    """
    corners = []
    for campaign in campaigns:
        index = int(np.argsort(campaign.frequencies)[campaign.frequencies.size // 2])
        grid, table, _ = _tabulated(campaign, index, request)
        if not isinstance(grid.surface, Plane):
            return None
        corners.append(grid.surface.motion.points(PlaneWaves(grid, table).outline(table)))
    low, high = np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))
    return Box(high - low, (high + low) / 2)


def _tabulated(campaign: Campaign, index: int, request: Request) -> tuple[Grid, Array, Array]:
    """The grid, its table of samples without the known gains, and those gains."""
    assert campaign.samples is not None
    present, frequency = campaign.present(index), float(campaign.frequencies[index])
    if np.ptp(groups := campaign.groups[index][present]):
        ports = np.flatnonzero(present) % np.prod(campaign.sampling.shape[1:])
        if any(np.ptp(groups[ports == port]) for port in np.unique(ports)):
            raise irregular("phase is missing, or coherent_dims or coherence_group say that positions do not share it")
        fix = 'If they do, state coherent_dims="position polarization channel"'
        raise irregular("the campaign does not say that its polarizations and channels share one phase", fix)
    receivers = partial(receivers_for, campaign.sampling, request.probe, frequency, unit=campaign.unit)
    antenna = None if campaign.box is None else campaign.box.center
    grid = find_grid(campaign.sampling, present, wavenumber(frequency), antenna, receivers)
    if antenna is not None and not isinstance(grid.surface, Plane):
        inside = grid.surface.local(antenna)[: 2 if isinstance(grid.surface, Cylinder) else 3]
        if np.linalg.norm(inside) >= grid.surface.radius:
            raise InputError(
                "aut_center lies outside the scan, which must go round the antenna. Check it, and its unit."
            )
    check_memory(
        _BYTES_PER_CELL * np.prod(grid.shape, dtype=float), "The classical transform", "Take every second line."
    )
    gains = np.ones(present.size) if request.gains is None else sample_gains(request.gains, campaign, frequency)
    table = grid.table(campaign.samples[index][grid.samples] / gains[grid.samples])
    if not table.any():
        raise irregular("all samples of the tangential field are zero")
    return grid, table, gains


def _expansion(grid: Grid, table: Array, outline: Array | None) -> Expansion:
    if isinstance(grid.surface, Plane):
        return PlaneWaves(grid, table)
    if isinstance(grid.surface, Cylinder):
        return CylindricalWaves(grid, table)
    return SphericalModes(grid, table, None if outline is None else float(np.linalg.norm(outline, axis=1).max()))


def _verdict(expansion: Expansion, columns: Array, changes: Changes, cones: BlindCones, tolerance: float) -> Verdict:
    directions, fields = expansion.radiate(columns)
    valid = cones.valid(directions)
    if not valid.any():
        advice = "Scan further or in finer steps, or give a tighter aut_size."
        return Verdict(reason=f"Not reliable: the scan has no valid region. {advice}")
    if not valid.all():
        directions, fields = directions[valid], fields[valid]
    peak, errors = np.linalg.norm(fields[..., 0], axis=1).max(), np.ascontiguousarray(fields[..., 1:])
    known = along_probe(expansion.grid, directions, errors) if expansion.grid.one_polarization else errors

    def level(fields: Array, mixes: Array) -> float:
        return float(decibels(min(largest_errors(fields, mixes) / peak, 2.0)))

    def level_of(cause: str, fields: Array) -> float:
        own = changes.causes == cause
        return level(fields[..., own], changes.mixes[own, : own.sum()])

    estimate = level(errors, changes.mixes)
    copolar = estimate if known is errors else min(level(known, changes.mixes), estimate)
    levels, by_cause = (
        {cause: level_of(cause, errors) for cause in np.unique(changes.causes)},
        dict.fromkeys(CAUSES, 0.0),
    )
    for cause, own in levels.items():
        by_cause[_CAUSES[cause][0]] += 10 ** (own / 10)
    if estimate <= tolerance and known is errors:
        reason = f"Reliable: expect {estimate:.0f} dB, unless a drift, echo or misalignment passes for the antenna."
    elif copolar <= tolerance:
        reason = f"Reliable in the measured polarization only: expect {copolar:.0f} dB in it. Measure the second."
    else:
        worst = max(levels, key=levels.__getitem__ if known is errors else partial(level_of, fields=known))
        reason = f"Not reliable: expect {copolar:.0f} dB, above the tolerance of {tolerance:g} dB. {_CAUSES[worst][1]}."
    return Verdict(
        error_estimate=estimate,
        reliable=estimate <= tolerance and known is errors,
        reason=reason,
        copolar_error_estimate=copolar,
        copolar_reliable=copolar <= tolerance,
        by_cause=[float(decibels(np.sqrt(power))) for power in by_cause.values()],
    )
