"""Step 1: the problem in the singular vectors of its operators, at given levels of noise and source strength."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._resources import check_memory
from xnfft._solvers.arrays import beside, namespace, to_device, to_host
from xnfft._solvers.dense.landscape import Landscape, powers, slope
from xnfft._solvers.problem import Problem, consecutive
from xnfft._solvers.settings import Settings
from xnfft._types import Array

# A mode whose expected power is below this share of the noise is dropped.
FAINT = 0.03
# The cost is a difference of terms as large as the energy, so double precision sets a floor to the noise.
_MOST_ENERGY = 2e13
# Added to the misfit, so that where the data hardly shows the noise, a verdict assumes the upper end.
_CAUTION = 2.0


class Reduction:
    """The overlap of each group's samples with each left singular vector, block by block."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.s = [block.spectrum.s for block in problem.blocks]
        self.group_count, modes = problem.group_count, sum(s.size for s in self.s)
        check_memory(
            80.0 * self.group_count * modes,
            f"The dense solver, on {self.group_count:,} groups and {modes:,} modes,",
            'Use engine="direct" or "fast".',
        )
        spreads = [sparse.csr_array(problem.spread[rows].T.conj()) for rows in problem.rows]
        self.overlaps = [
            to_device(spread @ block.spectrum.u, settings.device)
            for spread, block in zip(spreads, problem.blocks, strict=True)
        ]
        self.group_energy = np.array([(abs(spread) ** 2).sum(axis=1) for spread in spreads])
        self.energy = self.group_energy.sum(axis=1)
        self.samples = np.array([block.shape[0] for block in problem.blocks])
        self.floor = np.sqrt(self.energy * len(self.s) / _MOST_ENERGY)
        self.peak = np.array([np.abs(problem.data[rows]).max() for rows in problem.rows])
        self._noise = None if settings.noise_level is None else self.peak * 10 ** (settings.noise_level / 20)
        self._ceiling = self._most_noise() if self.group_count == 1 and not settings.judge else np.inf
        self.caution = _CAUTION if settings.judge else 0.0
        self._ratio = None
        if settings.regularization is not None:
            self._ratio = np.array([s[0] for s in self.s]) * 10 ** (settings.regularization / 20)

    def _most_noise(self) -> Array:
        """For coherent samples, what lies outside the operator's range bounds the noise, however few they are.

        With nothing outside, a well-conditioned system is solved exactly. A verdict goes without this bound: on a box
        that is too small, it would make the faintest modes absorb the misfit that shows the mistake.
        """
        spare = self.samples - [s.size for s in self.s]
        outside = self.energy - [float((abs(overlap) ** 2).sum()) for overlap in self.overlaps]
        exact = np.array([s[-1] > 1e-4 * s[0] for s in self.s])
        return np.where(spare > 0, 10 * np.sqrt(np.abs(outside) / np.maximum(spare, 1)), np.where(exact, 0, np.inf))

    def hottest(self) -> "Levels":
        """Noise as strong as the average sample, at which the cost has few minima."""
        strength = np.sqrt(self.energy / [np.sum(s**2) for s in self.s])
        return Levels(self, np.sqrt(self.energy / self.samples) / 2, strength)

    def constrained(self, noise: Array, strength: Array) -> "Levels":
        """Estimated levels, but for what the user has fixed."""
        noise = np.maximum(np.minimum(noise, self._ceiling) if self._noise is None else self._noise, self.floor)
        return Levels(self, noise, strength if self._ratio is None else noise / self._ratio)


@dataclass(frozen=True, eq=False)
class Levels:
    """For each block, the standard deviations of the noise and of the unknowns; λ is their squared ratio."""

    reduction: Reduction
    noise: Array
    strength: Array

    def at(self, noise: Array) -> "Levels":
        return replace(self, noise=noise)

    @cached_property
    def variances(self) -> list[Array]:
        """The expected power of each mode that is kept, relative to the noise."""
        every = [(s * ratio) ** 2 for s, ratio in zip(self.reduction.s, self.strength / self.noise, strict=True)]
        return [variance[: max(1, int(np.sum(variance > FAINT)))] for variance in every]

    @cached_property
    def gains(self) -> list[Array]:
        """s/√(s² + λ), which turns y into the amplitudes of the modes, in units of the noise."""
        return [np.sqrt(variance / (1 + variance)) for variance in self.variances]

    @cached_property
    def modes(self) -> list[slice]:
        return consecutive([gain.size for gain in self.gains])

    @property
    def energy(self) -> float:
        return float(np.sum(self.reduction.energy / self.noise**2))

    @cached_property
    def land(self) -> Landscape:
        columns = [
            overlap[:, : gain.size] * beside(gain / noise, overlap)
            for overlap, gain, noise in zip(self.reduction.overlaps, self.gains, self.noise, strict=True)
        ]
        return Landscape(namespace(columns[0]).concatenate(columns, axis=1), self.energy)

    def amplitudes(self, y: Any) -> list[Array]:
        """For each block, the amplitudes of its left singular vectors, on the host and along the last axis."""
        y = to_host(y)
        return [
            y[..., modes] * gain * noise for modes, gain, noise in zip(self.modes, self.gains, self.noise, strict=True)
        ]

    def reestimate(self, y: Any, errors: Any = None) -> tuple["Levels", float]:
        """MacKay's update of the levels from a fit, and the share of the data that the fit leaves unused.

        Without draws of the ``errors`` of y, the modes are counted as if the phases were known. That counts too many
        when the problem is hardly determined.
        """
        reduction, v = self.reduction, self.land.forward(y)
        size, slopes = to_host(abs(v[0])), to_host(slope(powers(v)))
        projections = to_host(self.land.backward(namespace(v).exp(1j * namespace(v).angle(v))))[0]
        # A strong group's unknown phase takes up half a complex sample, which its blocks share.
        shares = reduction.group_energy / self.noise[:, None] ** 2
        shares /= shares.sum(axis=0) + 1e-300
        free = reduction.samples - shares @ (2 * size * (1 - slopes * size)) + 0.5 / len(shares)
        point, spread = to_host(y)[0], 1.0 if errors is None else to_host((abs(errors) ** 2).mean(axis=0))
        prior_share = 1 / (1 + np.concatenate(self.variances))
        determined = self._by_block(np.clip(1 - prior_share * spread, -1, 1))
        determined = np.maximum(determined, 0.5)
        fitted = self._by_block((1 - prior_share) * np.abs(point) ** 2 - 2 * (point.conj() * projections).real)
        misfit = np.maximum(reduction.energy / self.noise**2 + fitted, 0)
        left = np.maximum(free - determined, 1e-3)
        noise = self.noise * np.sqrt(np.clip((misfit + reduction.caution) / left, 1e-3, 4))
        strength = self.strength * np.sqrt(
            np.clip(self._by_block(prior_share * np.abs(point) ** 2) / determined, 0.1, 100)
        )
        return reduction.constrained(np.minimum(noise, reduction.peak), strength), float(left.sum() / free.sum())

    def _by_block(self, values: Array) -> Array:
        return np.array([values[modes].sum() for modes in self.modes])
