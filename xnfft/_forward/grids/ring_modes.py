"""Orthonormal modes over the samples of a ring grid, also where some are missing or taken twice."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.grids.hull import Directions, Modes
from xnfft._forward.grids.ring_grid import RingGrid
from xnfft._solvers.problem import adjoint_product, consecutive
from xnfft._util.types import Array

_MODES_AT_ONCE = 96
# In power: a mode that the samples tell from stronger ones by less than this is dropped.
_DEPENDENT = 1e-8
# Of the singular value a quarter of the way down.
_STRONG = 0.1


class Slots:
    """Between the samples and their orders round each ring, of shape (order, ring, column)."""

    def __init__(self, grid: RingGrid, dtype: type) -> None:
        self.shape = grid.counts.shape
        places = np.arange(grid.ring.size), grid.slot * self.shape[1] + grid.ring
        self._pick = sparse.csr_array((grid.signs.astype(dtype), places), (grid.ring.size, grid.counts.size))
        self._unpick = sparse.csr_array(self._pick.T)

    def samples(self, orders: Array) -> Array:
        return self._pick @ fft.ifft(orders, axis=0, norm="forward", overwrite_x=True).reshape(-1, orders.shape[2])

    def adjoint(self, samples: Array) -> Array:
        return fft.fft((self._unpick @ samples).reshape(*self.shape, -1), axis=0, overwrite_x=True)


class RingModes(LinearOperator):
    """The modes as columns, with their strengths ``s`` falling."""

    def __init__(self, grid: RingGrid, modes: list[Modes], directions: Directions) -> None:
        self._slots, self._vectors = Slots(grid, complex), [own.vectors for own in modes]
        self._modes, self._directions, self._ring = modes, directions, grid.ring
        self._parts = consecutive([own.s.size for own in modes])
        strengths = np.concatenate([own.s for own in modes])
        self._batches = self._mend(grid, np.argsort(-strengths, kind="stable"))
        self._kept = np.concatenate([batch.modes for batch in self._batches])
        self.s = -np.sort(-strengths[self._kept])
        super().__init__(np.dtype(complex), (grid.ring.size, self._kept.size))

    def _mend(self, grid: RingGrid, falling: Array) -> list["_Batch"]:
        """Gram–Schmidt from the strongest mode down, so that no weak mode takes on a part of a strong one.

        Notes
        -----
        Over the samples that there are, the Gram matrix is I + RᴴDR, where R holds the modes in the odd slots and D
        how many samples too many these have. Below its diagonal, the Cholesky factor then has the low rank of R.
        """
        slot, ring = np.nonzero(grid.counts != grid.usual)
        self._odd = slot.size
        if not slot.size:
            return [_Batch(falling, *[np.empty((0, 0))] * 3)]
        turns = np.exp(2j * np.pi * np.outer(slot, np.arange(grid.slots)) / grid.slots)
        values = np.concatenate([(u[ring] * turn[:, None]).T for u, turn in zip(self._vectors, turns.T, strict=True)])
        rest, batches = np.diag((grid.counts - grid.usual)[slot, ring].astype(complex)), []
        for modes in np.array_split(falling, 1 + falling.size // _MODES_AT_ONCE):
            rows = values[modes].T
            weighted = rest @ rows
            gram = np.eye(modes.size) + rows.conj().T @ weighted
            if gram.diagonal().real.max() <= _DEPENDENT:
                continue
            factor, pivots, rank, _ = linalg.lapack.zpstrf(gram, tol=_DEPENDENT, lower=True)
            kept, inverse = pivots[:rank] - 1, linalg.lapack.ztrtri(np.tril(factor[:rank, :rank]), lower=True)[0]
            below = weighted[:, kept] @ inverse.conj().T
            rest -= below @ below.conj().T
            batches.append(_Batch(modes[kept], inverse, np.ascontiguousarray(rows[:, kept]), below))
        return batches

    def _regular(self, amplitudes: Array) -> Array:
        """The amplitudes of the complete grid's modes, from those of the first of these."""
        regular = np.zeros((self._parts[-1].stop, amplitudes.shape[1]), dtype=complex)
        regular[self._kept[: len(amplitudes)]] = amplitudes
        carried = np.zeros((self._odd, amplitudes.shape[1]), dtype=complex)
        for batch in reversed(self._batches) if self._odd else ():
            own = adjoint_product(batch.inverse, regular[batch.modes] - adjoint_product(batch.below, carried))
            regular[batch.modes] = own
            carried += batch.rows @ own
        return regular

    def shares(self) -> Array:
        """For each sample, how much of a strong mode it has to itself: less where samples are crowded."""
        strong = _STRONG * self.s[self.s.size // 4]
        by_ring = sum(np.sum(np.abs(own.vectors[:, own.s > strong]) ** 2, axis=1) for own in self._modes)
        return np.asarray(by_ring)[self._ring]

    def far_field(self, amplitudes: Array) -> Array:
        """That of the weakest currents on the hull that give these amplitudes, flat in (φ, component, θ)."""
        regular, directions = self._regular(amplitudes), self._directions
        hands = np.zeros((2, directions.meridians, directions.rings, amplitudes.shape[1]), np.complex64)
        for modes, part in zip(self._modes, self._parts, strict=True):
            for order, far in modes.far:
                hands[int(order.hand < 0), order.order] = far @ regular[part]
        return directions.from_hands(hands)

    def _matmat(self, amplitudes: Array) -> Array:
        regular = self._regular(amplitudes)
        orders = np.empty((*self._slots.shape, amplitudes.shape[1]), dtype=complex)
        for order, vectors, part in zip(orders, self._vectors, self._parts, strict=True):
            np.matmul(vectors, regular[part], out=order)
        return self._slots.samples(orders)

    def _rmatvec(self, samples: Array) -> Array:
        return self._rmatmat(samples.reshape(-1, 1))  # SciPy 1.15.0 does not fall back on it

    def _rmatmat(self, samples: Array) -> Array:
        orders = self._slots.adjoint(samples).conj()
        regular = np.concatenate([u.T @ order for u, order in zip(self._vectors, orders, strict=True)]).conj()
        carried = np.zeros((self._odd, samples.shape[1]), dtype=complex)
        for batch in self._batches if self._odd else ():
            own = batch.inverse @ (regular[batch.modes] - adjoint_product(batch.rows, carried))
            regular[batch.modes] = own
            carried += batch.below @ own
        return regular[self._kept]


class _Batch(NamedTuple):
    """Some columns of the Cholesky factor: the inverse of its diagonal block, and below that the later rowsᴴ·below."""

    modes: Array
    inverse: Array
    rows: Array
    below: Array
