"""``method="classical"``: from one frequency of a campaign to its sources and their verdict."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.coverage import NO_CONES, blind_cones, joined_cones
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Engine, Part
from xnfft._forward.probes.receivers import check_view, receivers_for
from xnfft._instrument.accidents import accident_findings
from xnfft._results.fields.frames import moved_radiator
from xnfft._retrieval.classical.cylinder import CylindricalWaves
from xnfft._retrieval.classical.errors import plausible_changes
from xnfft._retrieval.classical.expansion import Expansion
from xnfft._retrieval.classical.grid import Grid, IrregularScanError, find_grid, irregular
from xnfft._retrieval.classical.plane import PlaneWaves
from xnfft._retrieval.classical.sphere import SphericalModes
from xnfft._retrieval.classical.surfaces import Cylinder, Plane
from xnfft._retrieval.classical.verdict import judge
from xnfft._retrieval.cluster import Retrieved
from xnfft._retrieval.setup.gains import sample_gains
from xnfft._retrieval.setup.request import Request
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import decibels, wavenumber

_BYTES_PER_CELL = 2000
_WAVES = {PlaneWaves: "plane", CylindricalWaves: "cylindrical", SphericalModes: "spherical"}


def transform(campaign: Campaign, index: int, request: Request) -> Retrieved:
    try:
        grid, table, gains = _tabulated(campaign, index, request)
    except IrregularScanError as error:
        lost = [own.text for own in accident_findings(campaign, float(campaign.frequencies[index]))]
        raise IrregularScanError(" ".join([*lost, str(error)])) from None
    surface, k, frequency = grid.surface, grid.k, float(campaign.frequencies[index])
    outline = None if campaign.box is None else surface.local(campaign.box._corners())
    antenna = np.zeros(3) if outline is None else outline.mean(axis=0)
    # A hard rim would spread over the whole spectrum, and pass for noise.
    inwardness = 1 if grid.closed else grid.inwardness(2 * np.pi / k)
    faded = table * inwardness**2 * (3 - 2 * inwardness)
    expansion = _expansion(grid, faded, outline)
    cones = NO_CONES
    if not grid.closed:
        outline = expansion.outline(faded) if outline is None else outline
        places, rim = grid.places()
        both = blind_cones(places, outline, k, rim if rim.any() else None), expansion.blind(outline)
        cones = joined_cones(*both)
    if request.probe is not None:
        seen = surface.motion.points(antenna[None] if outline is None else outline)
        check_view(campaign.sampling, request.probe, frequency, campaign.present(index), seen)
    changes = plausible_changes(expansion, table, antenna, request.settings.seed)
    columns = expansion.coefficients(np.concatenate([table[..., None], changes.tables], axis=-1))
    verdict = judge(expansion, columns, changes, cones, antenna, request.tolerance)
    radiator = Radiator(frequency, (Part(expansion.basis),), columns[:, 0], cones, verdict.errors)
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
    if not grid.visited.any():
        raise irregular("no position has a sample of every polarization")
    if not table.any():
        raise irregular("all samples of the tangential field are zero")
    return grid, table, gains


def _expansion(grid: Grid, table: Array, outline: Array | None) -> Expansion:
    if isinstance(grid.surface, Plane):
        return PlaneWaves(grid, table)
    if isinstance(grid.surface, Cylinder):
        return CylindricalWaves(grid, table)
    return SphericalModes(grid, table, None if outline is None else float(np.linalg.norm(outline, axis=1).max()))
