"""What the samples cannot tell: the changes of the signal that unknowns of a few samples each take up.

Such unknowns are the phase of a group, and the level and the true position of a placement. Each has a column of C, the
change of the samples that it causes, and a real coefficient u. With sample weights W, a residual r costs

    min over u of (r − C·u)ᴴ·W·(r − C·u) + Σ prior·u²  =  rᴴ·r − ‖Re(Eᴴ·r)‖²,

so that they enter the curvature as the sparse columns E, and need no place among the solver's unknowns.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xnfft._solvers.arrays import beside, complex_normal, namespace
from xnfft._solvers.groups import Groups
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

# The precision of a coefficient with unit variance, in a cost whose complex noise has unit variance.
UNIT_PRIOR = 0.5
# Below this power in units of the noise, a group tells noticeably less of its level than its samples suggest.
_WEAK = 10.0
# Relative to a column's own weight: keeps the factorisation positive where columns coincide.
_JITTER = 1e-13


class Freedoms:
    """At a ``signal`` in units of the noise. Without ``groups`` all phases are known.

    ``local`` has columns whose coefficients have unit variance. Two of them share samples only within one placement.
    """

    def __init__(
        self,
        signal: Array,
        groups: Groups | None = None,
        weights: Array | None = None,
        local: sparse.csc_array | None = None,
    ) -> None:
        self._signal, self._groups, self._weights, self._local = signal, groups, weights, local
        # Weights treat the real and the imaginary part alike, and the other freedoms do not.
        self.linear = groups is None and local is None
        self.empty = self.linear and weights is None
        self.local_count = 0 if local is None else local.shape[1]

    @cached_property
    def _root_weights(self) -> Array:
        return np.ones(self._signal.size) if self._weights is None else np.sqrt(self._weights)

    @cached_property
    def _unknowns(self) -> tuple[sparse.csc_array, Array]:
        """The weighted columns, the local ones first, and the precision of each coefficient."""
        size, signal = self._signal.size, self._root_weights * self._signal
        columns, priors = [sparse.csc_array((size, 0), dtype=complex)], [np.zeros(0)]
        if self._local is not None:
            columns.append(sparse.diags_array(self._root_weights) @ self._local)
            priors.append(np.full(self.local_count, UNIT_PRIOR))
        if self._groups is not None:
            power = self._groups.total(squares(signal))
            unit = signal / self._groups.each(np.sqrt(power) + 1e-150)
            levels = sparse.csc_array((unit, (np.arange(size), self._groups.labels)), (size, self._groups.count))
            weak = np.flatnonzero((power > 0) & (power < _WEAK))
            columns += [1j * levels, levels[:, weak]]
            priors += [1.0 * (power == 0), power[weak]]
        return sparse.hstack(columns, format="csc"), np.concatenate(priors)

    @cached_property
    def _root(self) -> sparse.csc_array:
        """B with B·Bᵀ the inverse of the unknowns' curvature. The local ones go first, which keeps it sparse."""
        columns, priors = self._unknowns
        gram = sparse.csr_array((columns.T.conj() @ columns).real + sparse.diags_array(priors))
        count = self.local_count
        if count in (0, len(priors)):
            return _inverse_root(gram)
        first = _inverse_root(gram[:count, :count])
        link = first.T @ gram[:count, count:]
        second = _inverse_root(gram[count:, count:] - link.T @ link + _JITTER * sparse.eye_array(len(priors) - count))
        return sparse.block_array([[first, -first @ (link @ second)], [None, second]], format="csc")

    @cached_property
    def _orthonormal(self) -> sparse.csc_array:
        return sparse.csc_array(self._unknowns[0] @ self._root)

    @cached_property
    def columns(self) -> sparse.csc_array:
        """E."""
        light = np.flatnonzero(self._root_weights < 1)
        entries = (np.sqrt(1 - self._root_weights[light] ** 2), (light, np.arange(light.size)))
        dropped = sparse.csc_array(entries, shape=(self._signal.size, light.size))
        taken = sparse.diags_array(self._root_weights) @ self._orthonormal
        return sparse.hstack([taken, dropped, 1j * dropped], format="csc")

    @cached_property
    def _adjoint(self) -> sparse.csr_array:
        return self.columns.T.conj()

    def absorbed(self, changes: Any) -> Any:
        """The part of each row of changes that is taken up, E·Re(Eᴴ·change)."""
        if self.empty:
            return 0.0
        if isinstance(changes, np.ndarray):
            return (self.columns @ (self._adjoint @ changes.T).real).T
        if "_on_device" not in vars(self):
            entries = self.columns.tocoo()
            self._on_device = [beside(own, changes) for own in (entries.row, entries.col, entries.data)]
        rows, columns, values = self._on_device
        amounts = Groups(columns, self.columns.shape[1]).total((values.conj() * changes[..., rows]).real)
        return Groups(rows, self._signal.size).total(values * namespace(changes).take(amounts, columns, axis=-1))

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Rows of noise, with the covariance of a residual after the unknowns have taken up their part."""
        noise = complex_normal(rng, count, self._signal.size).T
        if self.empty:
            return noise.T
        priors = self._unknowns[1]
        pulls = np.sqrt(priors / 2)[:, None] * rng.standard_normal((priors.size, count))
        amounts = (self._orthonormal.T.conj() @ noise).real + self._root.T @ pulls
        return self._root_weights * (noise - self._orthonormal @ amounts).T

    def local_solve(self, push: Array) -> Array:
        """The change of the local coefficients for minus half the gradient by them, with the phases following."""
        return self._local_root @ (self._local_root.T @ push)

    @cached_property
    def _local_root(self) -> sparse.csr_array:
        return sparse.csr_array(self._root[: self.local_count])

    def local_variances(self, changes: Array | None) -> Array:
        """The posterior variance of each local coefficient; with rows of ``changes``, when the signal is as unsure."""
        variances = UNIT_PRIOR * self._local_root.power(2).sum(axis=1)
        if changes is None:
            return variances
        amounts = (self._orthonormal.T.conj() @ (self._root_weights * changes).T).real
        return variances + np.mean((self._local_root @ amounts) ** 2, axis=1)


def _inverse_root(gram: sparse.sparray) -> sparse.csc_array:
    """B with B·Bᵀ = gram⁻¹, for a positive matrix that falls apart into small blocks."""
    gram, size = sparse.coo_array(gram), gram.shape[0]
    if not size:
        return sparse.csc_array((0, 0))
    block_of = connected_components(gram, directed=False)[1]
    sizes, order = np.bincount(block_of), np.argsort(block_of, kind="stable")
    starts = np.cumsum(sizes) - sizes
    place = np.empty(size, dtype=int)
    place[order] = np.arange(size) - np.repeat(starts, sizes)
    rows, columns, values = [], [], []
    for width in np.unique(sizes):
        chosen = sizes == width
        slot, own = np.cumsum(chosen) - 1, chosen[block_of[gram.row]]
        blocks = np.zeros((chosen.sum(), width, width))
        blocks[slot[block_of[gram.row[own]]], place[gram.row[own]], place[gram.col[own]]] = gram.data[own]
        blocks *= 1 + _JITTER * np.eye(width)
        members = order[starts[chosen, None] + np.arange(width)]
        lower, upper = np.tril_indices(width)
        rows.append(members[:, upper].ravel())
        columns.append(members[:, lower].ravel())
        values.append(np.linalg.inv(np.linalg.cholesky(blocks))[:, lower, upper].ravel())
    return sparse.csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size))
