"""What the terms need to know of the samples that are solved together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._forward.geometry.scan_surfaces import ScanSurfaces, scan_surfaces
from xnfft._retrieval.setup.setup import Setup
from xnfft._solvers.problem import Problem
from xnfft._util.types import Array
from xnfft._util.units import convert

# Groups last long if the usual sample shares its group with at least so many placements.
_LASTING = 8


@dataclass(frozen=True, eq=False)
class Bench:
    """Arrays have a value for each sample of the problem, which runs through the frequencies in turn.

    If the surfaces have been ``moved`` to where a fit found them, that is by how much, for each position.
    If they are ``movable``, they will be moved again.
    """

    campaign: Campaign
    setups: Sequence[Setup]
    problem: Problem
    moved: Array | None = None
    movable: bool = False

    @cached_property
    def places(self) -> Array:
        """In the campaign's flat order of samples."""
        return np.concatenate([np.flatnonzero(setup.present) for setup in self.setups])

    @cached_property
    def blocks(self) -> Array:
        return np.repeat(np.arange(len(self.setups)), [block.shape[0] for block in self.problem.blocks])

    def along(self, dim: str) -> Array:
        """The index along position, polarization or channel."""
        return self._indices[DIMS.index(dim) - 1]

    @cached_property
    def _indices(self) -> tuple[Array, ...]:
        return np.unravel_index(self.places, self.campaign.sampling.shape)

    @cached_property
    def placements(self) -> Array:
        """The positions that have samples, numbered without gaps."""
        taken = np.bincount(self.along("position")) > 0
        return (np.cumsum(taken) - 1)[self.along("position")]

    @cached_property
    def lasting(self) -> bool:
        """Whether groups hold their phase over many placements."""
        per_placement = np.bincount(self.placements).max()
        return bool(np.median(np.bincount(self.problem.groups)[self.problem.groups]) >= _LASTING * per_placement)

    @property
    def wavelength(self) -> float:
        """The shortest."""
        return 2 * np.pi / max(setup.layout.k for setup in self.setups)

    @cached_property
    def surfaces(self) -> ScanSurfaces:
        """For each position of the campaign."""
        sampling = self.campaign.sampling
        points = sampling.positions.reshape(sampling.shape[0], -1, 3)
        first = np.isfinite(points).all(axis=2).argmax(axis=1)
        return scan_surfaces(points[np.arange(len(points)), first], self.setups[0].center)

    def linked(self, labels: Array) -> bool:
        """Whether some group holds samples with different labels."""
        some = np.empty(self.problem.group_count, dtype=labels.dtype)
        some[self.problem.groups] = labels
        return bool(np.any(some[self.problem.groups] != labels))

    def label(self, dim: str, index: int) -> str:
        """An entry of a dimension, as the user calls it."""
        ds = self.campaign.dataset
        if dim not in ds.coords or ds[dim].dims != (dim,):
            return str(index)
        value = ds[dim].values[index]
        return repr(str(value)) if isinstance(value, str) else str(value)

    def length(self, metres: float, signed: bool = False) -> str:
        """In the unit of the campaign's positions, or in millimetres if that is the metre and the length small."""
        unit = str(self.campaign.dataset["x"].attrs["units"])
        value = float(convert(metres, "m", unit, "x"))
        if abs(value) < 0.1 and value == metres:
            value, unit = 1e3 * metres, "mm"
        return f"{value:{'+' if signed else ''}.3g} {unit}".replace("-", "−")

    def gradient(self, unknowns: Array) -> Array:
        pieces = zip(self.setups, self.problem.columns, strict=True)
        return np.concatenate([setup.gradient(unknowns[columns]) for setup, columns in pieces], axis=1)


def indicator(labels: Array) -> sparse.csr_array:
    """A column for each label, with ones at its samples."""
    return sparse.csr_array((np.ones(labels.size), (np.arange(labels.size), labels)))
