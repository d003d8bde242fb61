"""A start for the phases between channels.

A few degrees between coherent channels add up along a scan, so descent from equal gains ends in a wrong minimum. But W
is linear in the gains, and at the right ones the top eigenvalues of the normalised WᴴW are all close to one. At wrong
ones a single eigenvalue may be too, by a twist of the field that the box still allows; several are not.
"""

from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from xnfft._solvers.arrays import beside, complex_normal, to_host
from xnfft._solvers.default.levels import Levels
from xnfft._solvers.groups import Groups
from xnfft._solvers.spaces.modal import ModalFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

_EIGENVALUES = 3
# The noise that is assumed, relative to the hottest, one stage after the other.
_NOISES = (0.3, 0.03)
_MOST_EVALUATIONS = 30
# In nepers. Unbounded, one channel could take all the weight, and fit anything.
_MOST_LEVEL = 0.5
# Without a matrix: steps of subspace iteration, each followed by the best phases for that subspace.
_SWEEPS, _SPAN = 30, 4


def phase_start(hottest: Levels, labels: Array, rng: np.random.Generator) -> Array:
    """The gain of each class of samples, such as a channel, that the ``labels`` number from zero."""
    count = int(labels.max()) + 1
    gains = None
    for noise in _NOISES:
        frame = hottest.at(noise * hottest.noise).frame
        if isinstance(frame, ModalFrame) and frame.space.can_hold(count * frame.space.group_count):
            gains = _by_eigenvalues(frame, labels, gains)
        else:
            gains = _by_sweeps(frame, labels, gains, rng)
    assert gains is not None
    # W holds the conjugates of the samples, so these factors undo the gains.
    return 1 / gains.conj()


def _split(frame: Frame, labels: Array) -> tuple[Array, Groups]:
    """The data with each group's norm divided out, and its parts by class and group."""
    problem, data = frame.space.problem, to_host(frame.data)
    energies = Groups(problem.groups, problem.group_count).total(squares(data))
    parts = Groups(labels * problem.group_count + problem.groups, (labels.max() + 1) * problem.group_count)
    return data / np.sqrt(np.maximum(energies, 1))[problem.groups], parts


def _agreeing(overlaps: Array) -> Array:
    """The phase factors that best align classes of overlaps, which lie along the first axis."""
    rows = overlaps.reshape(len(overlaps), -1)
    links = rows.conj() @ rows.T
    factors = np.linalg.eigh(links - np.diag(links.diagonal()))[1][:, -1]
    return np.exp(1j * np.angle(factors))


def _by_eigenvalues(frame: ModalFrame, labels: Array, gains: Array | None) -> Array:
    data, parts = _split(frame, labels)
    columns = sparse.csc_array((data, (np.arange(data.size), parts.labels)), (data.size, parts.count))
    rows = to_host(frame.rows(columns)).reshape(labels.max() + 1, frame.space.group_count, frame.size)
    gains = _agreeing(rows) if gains is None else gains
    energies, count = parts.total(squares(data)).reshape(len(rows), -1), len(rows)
    # Where a group is mostly noise, its norm has not been divided out.
    noise = np.maximum(1 - energies.sum(axis=0), 0)
    top = [max(frame.size - _EIGENVALUES, 0), frame.size - 1]

    def shortfall(logarithms: Array) -> tuple[float, Array]:
        """The logarithm of Σ(1 − λ), and its gradient by the levels and the phases."""
        factors = np.exp(logarithms[:count] - logarithms[:count].mean() + 1j * logarithms[count:])
        shares = squares(factors)[:, None] * energies
        norms = shares.sum(axis=0) + noise
        w = np.tensordot(factors, rows, 1) / np.sqrt(norms)[:, None]
        values, vectors = linalg.eigh(w.conj().T @ w, subset_by_index=top)
        overlaps = factors[:, None, None] * (rows @ vectors) / np.sqrt(norms)[:, None]
        total = overlaps.sum(axis=0)
        pulls = np.sum(total.conj() * overlaps, axis=(1, 2))
        levels = (shares / norms) @ squares(total).sum(axis=1) - pulls.real
        left = max(float(np.sum(1 - values)), 1e-15)
        return float(np.log(left)), 2 * np.concatenate([levels - levels.mean(), pulls.imag]) / left

    start = np.concatenate([np.log(np.abs(gains)), np.angle(gains)])
    bounds = [(-_MOST_LEVEL, _MOST_LEVEL)] * count + [(None, None)] * count
    options: Any = {"maxfun": _MOST_EVALUATIONS, "ftol": 1e-3}
    found = optimize.minimize(shortfall, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(found[:count] - found[:count].mean() + 1j * found[count:])


def _by_sweeps(frame: Frame, labels: Array, gains: Array | None, rng: np.random.Generator) -> Array:
    data, parts = _split(frame, labels)
    groups = frame.space.problem.groups
    span = frame.point(beside(complex_normal(rng, _SPAN, frame.size), frame.data))
    for sweep in range(_SWEEPS):
        signals = to_host(frame.signal(span))
        overlaps = parts.total(data.conj() * signals).reshape(_SPAN, labels.max() + 1, -1).swapaxes(0, 1)
        if gains is None or sweep >= _SWEEPS // 2:
            gains = _agreeing(overlaps)
        target = data * gains.conj()[labels] * np.tensordot(gains, overlaps, 1)[:, groups]
        span = frame.approach(span, frame.gradient(span, beside(target, span)))
        values, mixes = np.linalg.eigh(to_host(span @ span.conj().T))
        span = beside((mixes / np.sqrt(np.abs(values) + 1e-300)).conj().T, span) @ span
    assert gains is not None
    return gains
