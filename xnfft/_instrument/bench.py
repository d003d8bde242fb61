"""What the terms need to know of the samples that are solved together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._forward.geometry.scan_surfaces import ScanSurfaces, scan_surfaces
from xnfft._forward.sources.layout import Layout
from xnfft._solvers.problem import Problem
from xnfft._util.types import SPEED_OF_LIGHT, Array
from xnfft._util.units import convert

# Groups last long if the usual sample shares its group with at least so many placements.
_LASTING = 8
# Sorting more positions into surfaces takes longer than solving a regular grid.
_MOST_SURVEYED = 2_000_000
# Each unknown of a smooth error costs a solve, so there are fewer the dearer that is.
_DENSE_UNKNOWNS, _FACTORISED_UNKNOWNS, _ITERATED_UNKNOWNS = 56, 32, 10
_MOST_ENTRIES, _PLACEMENTS_PER_UNKNOWN = 2e7, 4


class Model(Protocol):
    """What the terms use of the set-up of one frequency."""

    @property
    def frequency(self) -> float: ...

    @property
    def present(self) -> Array: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def center(self) -> Array: ...

    def gradient(self, unknowns: Array) -> Array: ...

    def moved(self, unknowns: Array, shifts: Array, rotations: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Bench:
    """Arrays have a value for each sample of the problem, which runs through the frequencies in turn."""

    campaign: Campaign
    setups: Sequence[Model]
    problem: Problem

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
        """The positions that have samples, numbered in the order of time."""
        numbers = np.empty(self.campaign.sampling.shape[0], dtype=int)
        numbers[self.visited] = np.arange(self.visited.size)
        return numbers[self.along("position")]

    @cached_property
    def visited(self) -> Array:
        """The index along position of each placement."""
        taken = np.flatnonzero(np.bincount(self.along("position")))
        return taken[np.argsort(self.campaign.times[taken], kind="stable")]

    @cached_property
    def firsts(self) -> Array:
        """The first sample of each placement."""
        firsts = np.empty(self.visited.size, dtype=int)
        firsts[self.placements[::-1]] = np.arange(self.placements.size)[::-1]
        return firsts

    @cached_property
    def points(self) -> Array:
        return self.campaign.sampling.positions[self.places]

    @cached_property
    def peaks(self) -> Array:
        """The largest magnitude at each sample's frequency."""
        return np.array([np.abs(self.problem.data[rows]).max() for rows in self.problem.rows])[self.blocks]

    @property
    def resolution(self) -> int:
        """How many unknowns a smooth error may have."""
        factorised = all(block.factorised for block in self.problem.blocks)
        most = _DENSE_UNKNOWNS if self.problem.dense else _FACTORISED_UNKNOWNS if factorised else _ITERATED_UNKNOWNS
        most = min(most, max(_PLACEMENTS_PER_UNKNOWN, int(_MOST_ENTRIES / self.places.size)))
        return min(most, self.visited.size // _PLACEMENTS_PER_UNKNOWN)

    @cached_property
    def lasting(self) -> bool:
        """Whether groups hold their phase over many placements."""
        per_placement = np.bincount(self.placements).max()
        return bool(np.median(np.bincount(self.problem.groups)[self.problem.groups]) >= _LASTING * per_placement)

    @property
    def wavelength(self) -> float:
        """The shortest."""
        return SPEED_OF_LIGHT / max(setup.frequency for setup in self.setups)

    @property
    def surveyable(self) -> bool:
        return self.campaign.sampling.shape[0] <= _MOST_SURVEYED

    @cached_property
    def surfaces(self) -> ScanSurfaces:
        """For each position of the campaign."""
        return scan_surfaces(self.campaign.sampling.stations, self.setups[0].center)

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

    def moved(self, unknowns: Array, shifts: Array, rotations: Array) -> Array:
        pieces = zip(self.setups, self.problem.rows, self.problem.columns, strict=True)
        return np.concatenate(
            [setup.moved(unknowns[own], shifts[rows], rotations[rows]) for setup, rows, own in pieces]
        )


def indicator(labels: Array) -> sparse.csr_array:
    """A column for each label, with ones at its samples."""
    return sparse.csr_array((np.ones(labels.size), (np.arange(labels.size), labels)))
