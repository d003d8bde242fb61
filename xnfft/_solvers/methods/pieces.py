"""Solving the blocks that have nothing to say to each other one by one, and putting the answers together."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import fitted_scale, phase_of
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Estimate
from xnfft._util.types import Array


def linked_blocks(problem: Problem) -> list[list[int]]:
    """The indices of the blocks, in sets that share coherence groups."""
    if len(problem.blocks) == 1:
        return [[0]]
    owners = np.repeat(np.arange(len(problem.blocks)), [block.shape[0] for block in problem.blocks])
    shares = sparse.csr_array((np.ones(owners.size), (problem.groups, owners)))
    count, labels = connected_components(shares.T @ shares, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def solve_in_pieces(problem: Problem, jobs: Sequence[Job], run: Callable[[Job], Array], rescale: bool) -> Estimate:
    """Each piece is turned to the phase of those before it, or else to that of its strongest group's data."""
    x = np.zeros(problem.columns[-1].stop, dtype=complex)
    for job in jobs:
        x[job.columns] = run(job)
    signal, known = problem.operator @ x, np.zeros(problem.group_count, dtype=complex)
    for job in jobs:
        overlaps = problem.spread[job.rows].T.conj() @ signal[job.rows]
        turn = phase_of(np.array([np.vdot(overlaps, known) or overlaps[np.argmax(np.abs(overlaps))].conj()]))
        x[job.columns] *= turn * (fitted_scale(signal[job.rows], problem.data[job.rows]) if rescale else 1)
        known += turn * overlaps
    length = max(len(job.history) for job in jobs)
    costs = [np.pad(job.history, (0, length - len(job.history)), mode="edge") for job in jobs if job.history]
    return Estimate(x, np.sum(costs, axis=0) if costs else np.empty(0))
