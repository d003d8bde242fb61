"""What a solver is given: b = A z, with one unknown phase for each coherence group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from xnfft._solvers.groups import Groups
from xnfft._solvers.spectrum import Spectrum, decompose
from xnfft._solvers.terms import Terms
from xnfft._util.resources import check_memory
from xnfft._util.types import Array, Operator

COHERENT, PARTIAL, MAGNITUDE, MULTIFREQUENCY = "coherent", "partially coherent", "magnitude-only", "multi-frequency"
_ENTRIES_AT_ONCE = 2**21


class Candidates(NamedTuple):
    """Possible sources, few of which are active: a column for each, and a sparse matrix of which lie side by side."""

    columns: Array
    neighbours: sparse.csr_array


class Block:
    """One operator with unknowns of its own. It keeps what is costly, so campaigns on one geometry can share it.

    ``interior`` takes sample vectors U, and gives the candidates with Uᴴ times their samples for columns.

    A subclass that knows its geometry is either ``factorised``, with a ``spectrum`` whose vectors may be operators, or
    gives its own ``survey``.
    """

    def __init__(self, operator: Operator, interior: Callable[[Array], Candidates] | None = None) -> None:
        self.dense = self.factorised = isinstance(operator, np.ndarray)
        self.shape: tuple[int, int] = operator.shape
        self._given: Any = operator
        self.interior = interior
        self._candidates: dict[int, Candidates] = {}

    @cached_property
    def operator(self) -> LinearOperator:
        if not self.dense:
            return aslinearoperator(self._given)
        # SciPy's own wrapper would keep a conjugated copy of the matrix.
        matrix, adjoint = self._given, partial(adjoint_product, self._given)
        return LinearOperator(self.shape, matrix.dot, adjoint, matrix.dot, matrix.dtype, adjoint)

    @cached_property
    def matrix(self) -> Array:
        """The operator as a dense matrix, formed if need be."""
        if self.dense:
            return self._given
        rows, columns = self.shape
        check_memory(48.0 * rows * columns, f"A dense {rows:,} × {columns:,} matrix", "Use a matrix-free method.")
        return self.operator @ np.eye(columns) if columns <= rows else (self.operator.H @ np.eye(rows)).conj().T

    @cached_property
    def spectrum(self) -> Spectrum:
        return decompose(self.matrix)

    def survey(self, device: str) -> Any:
        """The block's survey, if it is known without probing."""
        return None

    def beams(self, magnitudes: Array) -> Array | None:
        """Rows of phase factors for the samples, if the geometry suggests better starts than random ones."""
        return None

    def overlaps(self, columns: sparse.sparray) -> Array:
        """columnsᴴ·U, for sparse columns of samples."""
        u = self.spectrum.u
        if isinstance(u, np.ndarray):
            return sparse.csr_array(columns.T.conj()) @ u
        columns, step = sparse.csc_array(columns), max(1, _ENTRIES_AT_ONCE // self.shape[0])
        batches = [columns[:, start : start + step] for start in range(0, columns.shape[1], step)]
        return np.concatenate([np.empty((0, u.shape[1]), complex), *((u.H @ b.toarray()).T.conj() for b in batches)])

    def unknowns(self, amplitudes: Array, weight: float, *, rough: bool = False) -> Array:
        """The smallest unknowns that give columns of amplitudes of the first left singular vectors.

        A subclass that has to solve for them may use the Tikhonov ``weight``, and be ``rough`` with errors.
        """
        modes = len(amplitudes)
        return self.spectrum.v[:, :modes] @ (amplitudes / self.spectrum.s[:modes, None])

    def unseen(self, sources: Array, modes: int, weight: float) -> Array:
        """What the first modes leave of columns of unknowns."""
        seen = self.spectrum.v[:, :modes]
        return sources - seen @ adjoint_product(seen, sources)

    def candidates(self, modes: int) -> Candidates:
        """The candidate sources, as amplitudes of the first left singular vectors."""
        assert self.interior is not None
        # Rounded up, so that campaigns with nearly the same noise share the work.
        count = -(-modes // 32) * 32
        if count not in self._candidates:
            self._candidates[count] = self.interior(self.spectrum.u[:, :count])
        columns, neighbours = self._candidates[count]
        return Candidates(columns[:modes], neighbours)


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples and unknowns run through the blocks in turn. There are several blocks if frequencies are coherent.

    Attributes
    ----------
    data
        Complex and finite. Only the phase differences within a group mean anything.
    groups
        The group of each sample, numbered from 0 without gaps.
    mirror
        For real magnitudes: factors with which the conjugate of any signal may be a signal too, if such are known.
    neighbours
        For each block, if known: arrays of shape (2, pair), with pairs of its samples that lie side by side.
    terms
        The errors that the instrument may have. None takes it as perfect.
    guess
        A signal to start from, beside the solver's own starts.
    """

    blocks: Sequence[Block]
    data: Array
    groups: Array
    mirror: Array | None = None
    neighbours: Sequence[Sequence[Array]] | None = None
    terms: Terms | None = None
    guess: Array | None = None

    @classmethod
    def from_labels(cls, blocks: Sequence[Block], data: Array, labels: Array) -> "Problem":
        return cls(blocks, data.astype(complex), np.unique(labels, return_inverse=True)[1].reshape(-1))

    @cached_property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def kind(self) -> str:
        if len(self.blocks) > 1:
            return MULTIFREQUENCY
        return COHERENT if self.group_count == 1 else MAGNITUDE if self.group_count == self.data.size else PARTIAL

    @property
    def dense(self) -> bool:
        return all(block.dense for block in self.blocks)

    @cached_property
    def rows(self) -> list[slice]:
        return consecutive([block.shape[0] for block in self.blocks])

    @cached_property
    def columns(self) -> list[slice]:
        return consecutive([block.shape[1] for block in self.blocks])

    @cached_property
    def operator(self) -> LinearOperator:
        """The block-diagonal operator of the whole problem."""
        if len(self.blocks) == 1:
            return self.blocks[0].operator

        def forward(x: Array) -> Array:
            return np.concatenate([b.operator @ x[part] for b, part in zip(self.blocks, self.columns, strict=True)])

        def adjoint(y: Array) -> Array:
            return np.concatenate([b.operator.H @ y[part] for b, part in zip(self.blocks, self.rows, strict=True)])

        return LinearOperator((self.data.size, self.columns[-1].stop), forward, adjoint, forward, complex, adjoint)

    @cached_property
    def spread(self) -> sparse.csr_array:
        """The matrix B·C of Paulus (6.16), which turns the groups' phase factors into coherent samples."""
        entries = (self.data, (np.arange(self.data.size), self.groups))
        return sparse.csr_array(entries, shape=(self.data.size, self.group_count))

    def aligned(self, signal: Array) -> Array:
        """The data, with each group turned to the phase at which it best matches a signal."""
        return self.data * self.turns(self.data, signal)

    def turns(self, samples: Array, signal: Array) -> Array:
        """For each sample, the phase factor at which its group best matches a signal; or what broadcasts to that."""
        groups = Groups(self.groups, self.group_count)
        return groups.each(np.exp(1j * np.angle(groups.total(samples.conj() * signal))))


def adjoint_product(operator: Any, vectors: Array) -> Array:
    """operatorᴴ·vectors, with no copy of a matrix."""
    return (vectors.conj().T @ operator).conj().T if isinstance(operator, np.ndarray) else operator.H @ vectors


def consecutive(sizes: Sequence[int]) -> list[slice]:
    return [slice(int(stop - size), int(stop)) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]
