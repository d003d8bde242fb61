"""The errors of a classical transform: each is a change of the samples, and goes through the same transform."""

from typing import NamedTuple

import numpy as np

from xnfft._forward.geometry.directions import normalized
from xnfft._retrieval.classical.expansion import Expansion
from xnfft._retrieval.classical.grid import Grid
from xnfft._solvers.result import DRAWS
from xnfft._util.types import Array

_WHITE_DRAWS, _SMOOTH_DRAWS = 6, 4
# In amplitude: a polarization that was not measured is taken to be 10 dB below the other.
_UNMEASURED = 0.3


class Changes(NamedTuple):
    """Tables with a last axis of columns, the cause of each column, and the weights that mix them into draws."""

    tables: Array
    causes: Array
    mixes: Array
    noise: float


def plausible_changes(expansion: Expansion, table: Array, antenna: Array, seed: int) -> Changes:
    """``antenna`` is its middle, in local coordinates.

    Notes
    -----
    The power of the residual is fitted as σ² + ρ²·|signal|². Both parts count as noise. What scales with the signal
    has a smooth part too, such as a drift or a standing wave, which passes for the antenna and is taken to be as large.
    """
    grid, rng = expansion.grid, np.random.default_rng(seed)
    taken, powers = grid.counts > 0, np.abs(table) ** 2
    left, strengths = np.abs(expansion.residual[taken]) ** 2 / expansion.share, powers[taken]
    floor = left[strengths <= np.median(strengths)].mean()
    relative = max((left - floor) @ strengths / (strengths @ strengths), 0)
    floor = max(floor, (expansion.aliased * taken.size - relative * strengths.sum()) / taken.sum())
    white = rng.standard_normal((*table.shape, 2 * _WHITE_DRAWS)).view(complex)
    places = grid.points / np.ptp(grid.points, axis=(0, 1)).max()
    slow = np.exp(2j * np.pi * places @ normalized(rng.normal(size=(_SMOOTH_DRAWS, 3))).T)
    outward = normalized(grid.points - antenna).reshape(-1, 3)[grid.cells % taken[0].size]
    delays = grid.table(grid.signs * grid.k * np.sum(grid.offsets * outward, axis=1))
    columns = {
        "noise": white * np.sqrt(taken * (floor + relative * powers) / 2)[..., None],
        "residual": np.sqrt(relative) * table[..., None] * slow,
        "rim": _missing_field(grid, table, antenna)[..., None],
        "positions": (1j * delays * table)[..., None],
        "polarization": _UNMEASURED * table[::-1, ..., None] * grid.one_polarization,
    }
    columns = {
        cause: own
        for cause, own in columns.items()
        if np.abs(own).max() > 1e-9 * np.abs(table).max() or cause == "noise"
    }
    counts = np.array([own.shape[-1] for own in columns.values()])
    mixes = np.exp(2j * np.pi * rng.random((counts.sum(), DRAWS))) / np.sqrt(np.repeat(counts, counts))[:, None]
    return Changes(np.concatenate(list(columns.values()), axis=-1), np.repeat(list(columns), counts), mixes, floor**0.5)


def _missing_field(grid: Grid, table: Array, antenna: Array) -> Array:
    """What radiates like the field beyond the rim: a Fresnel zone within it, no stronger than the rim itself."""
    if grid.closed:
        return np.zeros_like(table)
    rim, rays = (1 - grid.inwardness(0.0)) * (grid.counts > 0), grid.points - antenna
    lengths = np.linalg.norm(rays, axis=-1, keepdims=True)
    tangents = grid.surface.frames(*np.meshgrid(grid.u, grid.v, indexing="ij"))[..., :2, :]
    # The zone is longer along the rows or columns that a ray meets at a slant.
    slants = np.sum(tangents * rays[..., None, :], axis=-1) / (lengths + 1e-12)
    zones = np.sqrt(2 * np.pi / grid.k * lengths / np.maximum(1 - slants**2, 1e-6))
    powers = np.sum(rim * np.abs(table) ** 2, axis=0) + 1e-300
    width = np.tensordot(powers, zones, 2) / powers.sum() / 2
    levels = np.sqrt(grid.blurred(rim * np.abs(table) ** 2, width) / (grid.blurred(rim, width) + 1e-12))
    weights = (1 - grid.inwardness(width)) * np.minimum(levels / (np.abs(table) + 1e-300), 1)
    return table * np.maximum(rim, weights)
