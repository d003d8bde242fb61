"""Linear problems and eigenvectors from products alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import gmres as scipy_gmres

from xnfft._solvers.optimize.monitor import Monitor
from xnfft._util.types import Array

Product = Callable[[Array], Array]
_RESTART = 100


def norm(values: Array) -> float:
    return float(np.linalg.norm(values))


def lsqr(forward: Product, adjoint: Product, goal: Array, monitor: Monitor, damping: float = 0.0) -> Array:
    """Minimise ‖A·x − goal‖² + damping²·‖x‖² (Paige and Saunders 1982).

    Unlike SciPy's, it reports each iterate, and takes maps that are linear over the real numbers only.
    """
    residual = norm(goal)
    u = goal / (residual or 1.0)
    v = adjoint(u)
    alpha, x, damped = norm(v), np.zeros_like(v), 0.0
    v = direction = v / (alpha or 1.0)
    diagonal = alpha
    while not monitor.done(x, residual**2 + damped) and diagonal:
        u = forward(v) - alpha * u
        beta = norm(u)
        u = u / (beta or 1.0)
        v = adjoint(u) - beta * v
        alpha = norm(v)
        v = v / (alpha or 1.0)
        # One rotation takes out the damping, and a second the entry below the diagonal.
        widened = float(np.hypot(diagonal, damping))
        damped += (damping / widened * residual) ** 2
        residual *= diagonal / widened
        pivot = float(np.hypot(widened, beta))
        cosine, sine = widened / pivot, beta / pivot
        x = x + cosine * residual / pivot * direction
        direction = v - sine * alpha / pivot * direction
        diagonal, residual = -cosine * alpha, sine * residual
    return x


def gmres(operator: LinearOperator, goal: Array, monitor: Monitor, damping: float = 0.0) -> Array:
    """The same minimum by GMRES on the normal equations. The monitor sees the unknowns at each restart."""
    size, right = operator.shape[1], operator.rmatvec(goal)
    normal = LinearOperator((size, size), lambda x: operator.rmatvec(operator @ x) + damping**2 * x, dtype=complex)
    x, converged = np.zeros(size, dtype=complex), False
    residuals = [1.0]
    while not monitor.done(x, residuals[-1] ** 2) and not converged:
        residuals.clear()
        steps = min(_RESTART, monitor.iterations + 1 - len(monitor.history))
        x, failed = scipy_gmres(
            normal, right, x, rtol=1e-13, restart=steps, maxiter=1, callback=residuals.append, callback_type="pr_norm"
        )
        if not residuals:
            break
        monitor.history += [float(value) ** 2 for value in residuals[:-1]]
        converged = not failed
    return x


def leading(product: Product, start: Array, steps: int) -> tuple[float, Array]:
    """The largest eigenvalue of a Hermitian map and its vector, by at most so many Lanczos steps.

    ARPACK would raise an error on the clustered eigenvalues of a radiation operator; a start needs no such accuracy.
    """
    basis = np.empty((min(steps, start.size), start.size), dtype=complex)
    diagonal: list[float] = []
    lengths, vector = [norm(start)], start
    for index in range(len(basis)):
        basis[index] = vector / lengths[-1]
        vector, known = product(basis[index]), basis[: index + 1]
        diagonal.append(float(np.vdot(basis[index], vector).real))
        before = norm(vector)
        for _ in range(2):
            vector = vector - (known @ vector.conj()).conj() @ known
        lengths.append(norm(vector))
        if lengths[-1] <= 1e-10 * before:
            break
    values, vectors = eigh_tridiagonal(diagonal, lengths[1:-1])
    return float(values[-1]), vectors[:, -1] @ basis[: len(diagonal)]
