"""The space of the operators' singular vectors, where the whitening is exact: dense matrices and regular grids."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._solvers.arrays import beside, namespace, to_device, to_host
from xnfft._solvers.budget import MOST_OVERLAPS
from xnfft._solvers.problem import Problem, adjoint_product, consecutive
from xnfft._solvers.spaces.banded import Banded
from xnfft._solvers.spaces.space import Frame, Space
from xnfft._solvers.stacks import block_sums, by_rows, side_by_side
from xnfft._solvers.survey.products import squares
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# A mode whose expected power is below this share of the noise is dropped.
FAINT = 0.03
# The overlaps, W in two precisions and two orders, and the rows and the factor of a curvature.
_BYTES_PER_OVERLAP = 88.0
# Past this energy, the rounding of single precision reaches the noise.
_SINGLE_UP_TO = 1e12
_CACHE_BYTES = 24e6
# Up to this size, further passes over W cost little.
_CACHED_ENTRIES = 1e5
# With singular values closer than this, a square system is solved exactly.
_WELL_CONDITIONED = 1e-4


class ModalSpace(Space):
    def __init__(self, problem: Problem, device: str) -> None:
        super().__init__(problem, device)
        self.s = [block.spectrum.s for block in problem.blocks]
        self.largest = np.array([s[0] for s in self.s])
        self.power = np.array([np.sum(s**2) for s in self.s])
        modes, self._dense = sum(s.size for s in self.s), problem.dense
        self.explicit = self.can_hold(self.group_count)
        held = all(isinstance(block.spectrum.u, np.ndarray) for block in problem.blocks)
        self.name = "dense" if self._dense else "reduced basis" if held else "grid"
        if self.explicit:
            check_memory(
                _BYTES_PER_OVERLAP * self.group_count * modes,
                f"The dense solver, on {self.group_count:,} groups and {modes:,} modes,",
                'Use engine="direct" or "fast".',
                device=device,
            )
            self.overlaps = self.overlaps_of(problem.spread)

    def __getstate__(self) -> dict[str, Any]:
        """A worker's search needs the overlaps alone, and not the operators."""
        return {name: value for name, value in vars(self).items() if name not in ("problem", "data", "groups")}

    def can_hold(self, rows: int) -> bool:
        return self._dense or rows <= 1 or rows * sum(s.size for s in self.s) <= MOST_OVERLAPS

    def overlaps_of(self, columns: sparse.sparray) -> list[Any]:
        """For each block, columnsᴴ·U."""
        columns, problem = sparse.csr_array(columns), self.problem
        pieces = zip(problem.blocks, problem.rows, strict=True)
        return [to_device(block.overlaps(columns[rows]), self.device) for block, rows in pieces]

    def frame(self, noise: Array, strength: Array) -> "ModalFrame":
        variances = [(s * ratio) ** 2 for s, ratio in zip(self.s, strength / noise, strict=True)]
        return ModalFrame(self, noise, strength, [own[: max(1, int(np.sum(own > FAINT)))] for own in variances])

    def most_noise(self) -> Array:
        """What lies outside the operator's range bounds the noise, however few the samples are."""
        spare = self.samples - [s.size for s in self.s]
        outside = self.energy - [float(squares(overlap).sum()) for overlap in self.overlaps]
        exact = np.array([s[-1] > _WELL_CONDITIONED * s[0] for s in self.s])
        return np.where(spare > 0, 10 * np.sqrt(np.abs(outside) / np.maximum(spare, 1)), np.where(exact, 0, np.inf))


class ModalFrame(Frame):
    """Q = U·S/√(S² + λ), so that QᴴQ and the prior's precision add up to the identity.

    ``variances`` are the expected powers of each block's modes, relative to the noise. With ``rotations``, the modes
    are those columns' combinations of the singular vectors, as under a prior that is not white.
    """

    exact = True
    space: ModalSpace

    def __init__(
        self,
        space: ModalSpace,
        noise: Array,
        strength: Array,
        variances: Sequence[Array],
        rotations: Sequence[Any] | None = None,
    ) -> None:
        super().__init__(space, noise, strength)
        self.variances, self._rotations = variances, rotations
        self.gains = [to_device(np.sqrt(own / (1 + own)), space.device) for own in variances]
        self.parts = consecutive([own.size for own in variances])
        self.prior = to_device(1 / (1 + np.concatenate(variances)), space.device)
        self.kept = [own.size for own in variances] if rotations is None else [len(own) for own in rotations]

    @property
    def freedoms(self) -> Array:
        return np.array([np.sum(own / (1 + own)) for own in self.variances])

    @property
    def ranks(self) -> Array:
        return np.array([np.sum(own > 1) for own in self.variances])

    @property
    def complexity(self) -> float:
        return float(np.log1p(np.concatenate(self.variances)).sum())

    def _whitened(self, overlaps: Sequence[Any], factors: Array) -> Any:
        """From rows over the singular vectors to rows over the coordinates."""
        rows = [own[:, :kept] for own, kept in zip(overlaps, self.kept, strict=True)]
        if self._rotations is not None:
            rows = [own @ rotation for own, rotation in zip(rows, self._rotations, strict=True)]
        pieces = zip(rows, self.gains, factors, strict=True)
        return side_by_side([own * (gains * float(factor)) for own, gains, factor in pieces])

    def _amplitudes(self, rows: Any) -> list[Array]:
        """For each block, the amplitudes of its first left singular vectors, on the host."""
        amplitudes = [rows[:, part] * gains for part, gains in zip(self.parts, self.gains, strict=True)]
        if self._rotations is not None:
            amplitudes = [own @ rotation.T for own, rotation in zip(amplitudes, self._rotations, strict=True)]
        return [to_host(own) for own in amplitudes]

    @cached_property
    def w(self) -> Any:
        return self._whitened(self.space.overlaps, 1 / self.noise) if self.space.explicit else None

    @cached_property
    def _rough(self) -> list[Callable[[Any], Any]]:
        """The products of rows with W and with its transpose. Single precision halves the memory traffic."""
        single = self.energy < _SINGLE_UP_TO
        if single and self.space.device == "cpu" and self.w.size > _CACHED_ENTRIES:
            return [Banded(matrix).times for matrix in (self.w, self.w.T)]
        w = self.w.astype("complex64") if single else self.w
        return [partial(_times, matrix) for matrix in (w, w.T)]

    def rows(self, columns: sparse.sparray) -> Any:
        """columnsᴴ·Q."""
        return self._whitened(self.space.overlaps_of(columns), np.ones(len(self.parts)))

    def point(self, coordinates: Any) -> Any:
        return coordinates

    def signal(self, y: Any) -> Any:
        def product(rows: Any) -> Any:
            pieces = zip(self.space.problem.blocks, self._amplitudes(rows), strict=True)
            return beside(side_by_side([_combined(block.spectrum.u, own).T for block, own in pieces]), y)

        return by_rows(product, y)

    def adjoint(self, samples: Any) -> Any:
        problem = self.space.problem

        def product(rows: Array) -> Any:
            pieces = zip(problem.blocks, problem.rows, self.kept, strict=True)
            overlaps = [adjoint_product(_first(b.spectrum.u, kept), rows[:, own].T).T.conj() for b, own, kept in pieces]
            return self._whitened([beside(own, samples) for own in overlaps], np.ones(len(overlaps))).conj()

        return by_rows(product, to_host(samples))

    def gradient(self, y: Any, target: Any) -> Any:
        return y - self.adjoint(target)

    def approach(self, y: Any, gradient: Any) -> Any:
        return y - gradient

    def overlaps(self, y: Any, rough: bool = False) -> Any:
        if self.w is None:
            return super().overlaps(y)
        return by_rows(self._rough[1] if rough else partial(_times, self.w.T), y)

    def group_gradient(self, y: Any, factors: Any, rough: bool = False) -> Any:
        if self.w is None:
            return super().group_gradient(y, factors)
        return y - by_rows(self._rough[0] if rough else partial(_times, self.w), factors.conj()).conj()

    def misfit(self, y: Any, factors: Any) -> Array:
        if self.w is None:
            return super().misfit(y, factors)
        projections = y - self.group_gradient(y, factors)
        fitted = (1 - self.prior) * squares(y) - 2 * (y.conj() * projections).real
        return np.maximum(self.space.energy / self.noise**2 + block_sums(fitted, self.parts), 0)

    def source_power(self, y: Any, errors: Any) -> tuple[Array, Array]:
        """Without draws of the ``errors``, the modes are counted as if the phases were known.

        That counts too many when the problem is hardly determined.
        """
        spread = 1.0 if errors is None else squares(errors).mean(axis=0)
        determined = namespace(y).clip(1 - self.prior * spread, -1, 1)
        return block_sums(self.prior * squares(y), self.parts), block_sums(determined, self.parts)

    def unknowns(self, coordinates: Any, *, rough: bool = False) -> Array:
        pieces = zip(self.space.problem.blocks, self._amplitudes(coordinates), self.noise, self.weights, strict=True)
        return np.concatenate(
            [block.unknowns(noise * own.T, weight, rough=rough) for block, own, noise, weight in pieces]
        )


def _first(vectors: Any, count: int) -> Any:
    """At least the first columns. An operator keeps all of its own."""
    return vectors[:, :count] if isinstance(vectors, np.ndarray) else vectors


def _combined(vectors: Any, amplitudes: Array) -> Array:
    """A combination of the first vectors for each row of amplitudes, as columns."""
    vectors = _first(vectors, amplitudes.shape[1])
    if missing := vectors.shape[1] - amplitudes.shape[1]:
        amplitudes = np.pad(amplitudes, ((0, 0), (0, missing)))
    return vectors @ amplitudes.T


def _times(matrix: Any, rows: Any) -> Any:
    rows = rows.astype(matrix.dtype, copy=False)
    # BLAS repacks the matrix for a matrix product, which costs more than a few passes over it in the cache.
    one_by_one = 0 < len(rows) <= (6 if matrix.nbytes < _CACHE_BYTES else 3)
    product = namespace(rows).stack([row @ matrix for row in rows]) if one_by_one else rows @ matrix
    return product.astype(complex, copy=False)
