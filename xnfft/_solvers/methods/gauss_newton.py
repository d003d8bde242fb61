"""Paulus's Algorithm 12: linearise the squared magnitudes, solve for a direction, and search it exactly."""

from functools import partial

import numpy as np
from scipy import linalg

from xnfft._solvers.methods.costs import MagnitudeFit
from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel
from xnfft._solvers.optimize.descent import minimize
from xnfft._solvers.optimize.formulation import objective_of
from xnfft._solvers.optimize.krylov import lsqr
from xnfft._solvers.optimize.monitor import Monitor
from xnfft._util.types import Array

# Past this value of m·n², forming the normal equations takes longer than iterating.
_DIRECT = 2e9


def gauss_newton(job: Job) -> Array:
    model = job.model()
    objective, monitor = objective_of(MagnitudeFit(), model), job.monitor(model.basis.matvec, 200)
    x = minimize(objective, job.start(model), partial(_direction, model), monitor, newton=True, line_search="exact")
    return model.basis @ x


def _direction(model: ScaledModel, x: Array, gradient: Array) -> Array:
    """Paulus (5.62)."""
    signal = model.operator @ x
    shortfall = model.magnitudes**2 - np.abs(signal) ** 2
    if not model.block.dense or model.size * model.unknowns**2 > _DIRECT:
        return lsqr(
            lambda step: 2 * (signal.conj() * (model.operator @ step)).real,
            lambda error: 2 * model.operator.rmatvec(signal * error),
            shortfall,
            Monitor(60, 1e-4),
        )
    jacobian = np.ascontiguousarray(2 * signal[:, None] * model.block.matrix.conj()).view(float)
    normal = jacobian.T @ jacobian
    # The common phase is free, so the matrix is singular without this.
    normal[np.diag_indices_from(normal)] += 1e-13 * np.trace(normal)
    return linalg.cho_solve(linalg.cho_factor(normal, check_finite=False), jacobian.T @ shortfall).view(complex)
