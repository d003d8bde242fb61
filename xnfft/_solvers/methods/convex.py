"""Convex relaxations, and the direct solution in bilinear forms (Paulus 2022, sections 5.5 and 5.6)."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import linalg

from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._solvers.optimize.descent import Objective, minimize
from xnfft._solvers.optimize.directions import direction_rule, dot
from xnfft._solvers.optimize.monitor import Monitor
from xnfft._util.types import Array


def _powers(matrix: Array, lifted: Array) -> Array:
    """The diagonal of A·Z·Aᴴ, Paulus (5.74)."""
    return np.einsum("ij,ij->i", matrix @ lifted, matrix.conj()).real


def _lifted(matrix: Array, weights: Array) -> Array:
    """Aᴴ·diag(weights)·A, the adjoint of that map."""
    return (matrix.conj().T * weights) @ matrix


def _rank_one(lifted: Array) -> Array:
    values, vectors = np.linalg.eigh(lifted)
    return np.sqrt(max(values[-1], 0)) * vectors[:, -1]


def phaselift(job: Job, *, trace_weight: float = 1e-5) -> Array:
    """Paulus (5.76) with the constraint as a squared misfit, by accelerated projected gradients with restarts."""
    model = job.model("whitened")
    matrix, goal = model.block.matrix, model.magnitudes**2
    monitor = job.monitor(lambda lifted: model.basis @ _rank_one(lifted), 2000)
    # The matrix |A·Aᴴ|² is positive, so its largest eigenvalue is quickly bounded from above.
    weights = np.ones(model.size)
    for _ in range(5):
        previous, weights = weights, _powers(matrix, _lifted(matrix, weights)) / model.size + 1e-100
    step = 1 / np.max(weights / previous)
    current = ahead = np.zeros((model.unknowns, model.unknowns), dtype=complex)
    error = error_ahead = -goal
    run = 0
    while not monitor.done(current, np.mean(error**2) / 2 + trace_weight * np.trace(current).real):
        values, vectors = np.linalg.eigh(ahead - step * _lifted(matrix, error_ahead / model.size))
        new = (vectors * np.maximum(values - step * trace_weight, 0)) @ vectors.conj().T
        new_error = _powers(matrix, new) - goal
        run = 0 if dot(ahead - new, new - current) > 0 else run + 1
        ahead, error_ahead = (a + run / (run + 3) * (a - b) for a, b in ((new, current), (new_error, error)))
        current, error = new, new_error
    return model.basis @ _rank_one(current)


def phasecut(job: Job) -> Array:
    """Paulus (5.87), by the primal-dual interior-point method for problems with a unit diagonal."""
    model = job.model()
    size, identity = model.size, np.eye(model.size)
    outside = identity - model.block.matrix @ (model.inverse @ identity)
    cost = outside * np.outer(model.magnitudes, model.magnitudes) / size

    def unknowns_of(lifted: Array) -> Array:
        return model.basis @ (model.inverse @ (model.magnitudes * phase_of(_rank_one(lifted))))

    monitor, shrink = job.monitor(unknowns_of, 60), 0.5
    primal, dual = identity.astype(complex), cost + identity / size
    # Close to the boundary of the cone a factorisation may fail; the last iterate is then as good as any.
    with suppress(linalg.LinAlgError):
        while not monitor.done(primal, dot(cost, primal)) and (gap := dot(dual, primal)) > 1e-11:
            barrier, inverse = shrink * gap / size, linalg.cho_solve(linalg.cho_factor(dual), identity)
            shift = linalg.cho_solve(
                linalg.cho_factor((inverse * primal.T).real), barrier * inverse.diagonal().real - 1
            )
            move = barrier * inverse - primal - (inverse * shift) @ primal
            primal, primal_step = _within_cone(primal, (move + move.conj().T) / 2)
            dual, dual_step = _within_cone(dual, np.diag(shift))
            shrink = 0.1 if primal_step + dual_step > 1.6 else 0.5
    return unknowns_of(primal)


def _within_cone(matrix: Array, move: Array) -> tuple[Array, float]:
    """Most of the longest step, up to a whole one, that leaves a matrix positive definite."""
    for step in 0.7 ** np.arange(60):
        if not linalg.lapack.zpotrf(matrix + 1.05 * step * move)[1]:
            return matrix + step * move, step
    raise linalg.LinAlgError


def phasemax(job: Job) -> Array:
    """Paulus (5.88), by the method of multipliers. The start is the anchor."""
    model = job.model()
    x, monitor = job.start(model, "optimal"), job.monitor(model.basis.matvec, 60)
    pull = 0.02 * x / np.linalg.norm(x) / np.sqrt(x.size)
    shift = np.zeros(model.size, dtype=complex)

    def penalty(shift: Array, signal: Array) -> tuple[float, Array]:
        excess = _excess(model, signal + shift)
        return dot(excess, excess) / model.size, excess / model.size

    while not monitor.done(x, -dot(pull, x)):
        objective = Objective(model.operator, partial(penalty, shift), lambda x: (-2 * dot(pull, x), -pull))
        x = minimize(objective, x, direction_rule("lbfgs", 20), Monitor(100, 1e-10), newton=True)
        shift = _excess(model, model.operator @ x + shift)
    return model.basis @ x


def _excess(model: ScaledModel, signal: Array) -> Array:
    return np.maximum(np.abs(signal) - model.magnitudes, 0) * phase_of(signal)


def direct(job: Job) -> Array:
    """Paulus (5.109) and Algorithm 13, with phases referred to the strongest sample. Exact from m = n² on."""
    model = job.model("whitened")
    matrix = model.block.matrix
    gram = np.abs(matrix @ matrix.conj().T) ** 2
    lifted = _lifted(matrix, linalg.lstsq(gram, model.magnitudes**2, cond=1e-14, lapack_driver="gelsy")[0])
    powers = _powers(matrix, lifted)
    # The four combinations of (5.97) come to the real and the imaginary part of these products.
    products = matrix @ (lifted @ matrix[np.argmax(model.magnitudes)].conj())
    job.history = [float(np.mean((powers - model.magnitudes**2) ** 2))]
    return model.basis @ (model.inverse @ (np.sqrt(np.abs(powers)) * phase_of(products)))
