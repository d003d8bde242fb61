"""The linear formulations: least squares, and Paulus (6.12), (6.15) and (6.49) for unknown group phases."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._solvers.methods.algebra import diagonal, inverts_directly, linear_map, stacked
from xnfft._solvers.methods.gauss_newton import gauss_newton
from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, fitted_scale
from xnfft._solvers.optimize.krylov import gmres, lsqr
from xnfft._solvers.problem import Block
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# Past this value of rows·columns², a direct solution goes through the normal equations and not through QR.
_QR_WORK = 1e9


def linearized(
    job: Job, *, equation: Any = None, constraint: str = "row", solver: str = "auto", zeros: Any = None
) -> Array:
    problem = job.task.problem
    groups = np.unique(problem.groups[job.rows]).size
    if groups == job.rows.size > 1:
        if zeros is not None:
            raise InputError("zeros belongs to the linear formulations, which need phases; these are magnitudes.")
        return gauss_newton(job)
    if solver == "auto":
        solver = "direct" if all(inverts_directly(problem.blocks[index]) for index in job.indices) else "lsqr"
    equation = str(equation or ("6.15" if all(problem.blocks[i].dense for i in job.indices) else "6.12"))
    zero_rows = () if zeros is None else job.per_block(zeros, "zeros")
    if groups == 1:
        model = job.model("sources", zero_rows=zero_rows)
        return _least_squares(job, model, solver)
    model = job.model("whitened", always=solver == "direct", zero_rows=zero_rows)
    x = _Homogeneous(model, equation == "6.12").solve(job, constraint, solver)
    return model.basis @ x * fitted_scale(model.operator @ x, model.data)


def _least_squares(job: Job, model: ScaledModel, solver: str) -> Array:
    if solver != "direct":
        x = _iterate(job, model.operator, model.data, solver, model.basis.matvec, np.sqrt(model.weight()))
    else:
        x = model.inverse @ model.data
        job.history = [float(np.linalg.norm(model.operator @ x - model.data) ** 2)]
    return model.basis @ x


def _iterate(
    job: Job,
    system: LinearOperator,
    goal: Array,
    solver: str,
    unknowns_of: Callable[[Array], Array],
    damping: float = 0.0,
) -> Array:
    monitor = job.monitor(unknowns_of, 2000)
    if solver == "gmres":
        return gmres(system, goal, monitor, damping)
    return lsqr(system.matvec, system.rmatvec, goal, monitor, damping)


class _Homogeneous:
    """G·v = 0, with the phase factor of the strongest group pinned.

    v holds the phase factors ψ, each scaled by its group's norm, and for (6.12) also the sources.
    """

    def __init__(self, model: ScaledModel, with_sources: bool) -> None:
        self.model, self.with_sources = model, with_sources
        norms = np.sqrt(np.bincount(model.groups, model.magnitudes**2))
        entries = model.data / np.where(norms, norms, 1)[model.groups]
        self.spread = sparse.csr_array((entries, (np.arange(model.size), model.groups)))
        self.pinned, self.count = int(np.argmax(norms)), norms.size

    def solve(self, job: Job, constraint: str, solver: str) -> Array:
        """The sources, in the model's unknowns and at any scale."""
        width = self.count + self.with_sources * self.model.unknowns
        whitened = job.options.get("basis", "auto") in ("auto", "whitened")
        if solver == "direct" and whitened and self.model.size * width**2 > _QR_WORK:
            return self._by_elimination(job)
        system, pin = self._system(), np.eye(1, width, self.pinned, dtype=complex)
        if constraint == "row":  # (6.19)
            system, goal = stacked([Block(pin).operator, system]), np.eye(1, system.shape[0] + 1, dtype=complex)[0]
        else:  # (6.18); a column of zeros is as good as none
            system, goal = system @ diagonal(1 - pin[0]), -(system @ pin[0])

        def sources(v: Array) -> Array:
            v = v if constraint == "row" else v + pin[0]
            return v[self.count :] if self.with_sources else self.model.inverse @ (self.spread @ v)

        if solver != "direct":
            return sources(_iterate(job, system, goal, solver, lambda v: self.model.basis @ sources(v)))
        matrix = Block(system).matrix
        v = linalg.lstsq(matrix, goal, cond=1e-13, lapack_driver="gelsy")[0]
        job.history = [float(np.linalg.norm(matrix @ v - goal) ** 2)]
        return sources(v)

    def _system(self) -> LinearOperator:
        model, spread, count = self.model, Block(self.spread).operator, self.count
        if not self.with_sources:
            return spread - model.operator @ model.inverse @ spread
        # Both halves get the norm 1, without which an iteration hardly converges.
        operator = model.operator * (1 / np.sqrt(model.size))
        system = linear_map(
            (model.size, count + model.unknowns),
            lambda v: operator @ v[count:] - spread @ v[:count],
            lambda y: np.concatenate([-spread.rmatvec(y), operator.rmatvec(y)]),
        )
        if not (damping := np.sqrt(model.weight() / model.size)):
            return system
        return stacked([system, diagonal(np.repeat([0, damping], [count, model.unknowns]))])

    def _by_elimination(self, job: Job) -> Array:
        """All four variants have the same solution. Eliminating ψ leaves a system of the size of the rank."""
        model, first, pieces = self.model, 0, []
        check_memory(48.0 * model.unknowns * (model.unknowns + self.count), "The direct solution", 'Use solver="lsqr".')
        for part in model.parts or (model,):
            pieces.append(self.spread[first : first + part.size].T.conj() @ part.block.matrix / np.sqrt(part.size))
            first += part.size
        overlaps = np.hstack(pieces)
        goal = overlaps[self.pinned].conj()
        overlaps[self.pinned] = 0
        normal = (1 + 1e-13) * np.eye(model.unknowns) - overlaps.conj().T @ overlaps
        white = np.linalg.solve(normal, goal)
        job.history = [float(1 - np.vdot(goal, white).real)]
        sizes = [np.full(part.unknowns, part.size) for part in model.parts or (model,)]
        return white / np.sqrt(np.concatenate(sizes))
