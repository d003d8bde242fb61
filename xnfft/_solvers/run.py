"""Running a method: as published, and then through the default solver's later steps."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._types import Array


def default_solver(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    """Reduce, start, refine, and certify or lift; from ``start`` if one is given."""
    if all(block.dense for block in problem.blocks):
        from xnfft._solvers.dense.route import solve_dense

        return solve_dense(problem, settings, start)
    from xnfft._solvers.matrix_free.route import solve_matrix_free

    return solve_matrix_free(problem, settings, start)


class Task:
    """What a published method is given."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.rng = np.random.default_rng(settings.seed)

    @cached_property
    def default_fit(self) -> Fit:
        """Costly. Its ``weights`` and ``ranks`` say how far to regularise an ill-conditioned operator."""
        settings = self.settings
        fits = {} if settings.fits is None else settings.fits
        key = (
            tuple(self.problem.blocks),
            settings.seed,
            settings.prior,
            settings.noise_level,
            settings.regularization,
            settings.restarts,
        )
        if key not in fits:
            fits[key] = default_solver(self.problem, settings)
        return fits[key]


class Outcome(NamedTuple):
    """The answer, and the default solver's fit where that ran. They differ only with ``refine=False``."""

    x: Array
    history: Array
    fit: Fit | None
    certified: bool


def run_method(problem: Problem, method: str, refine: bool, settings: Settings, options: Mapping[str, Any]) -> Outcome:
    from xnfft._solvers.methods.table import run_published

    task = Task(problem, settings)
    published = run_published(task, method, refine, options)
    if published is None:
        return Outcome(task.default_fit.x, task.default_fit.history, task.default_fit, task.default_fit.certified)
    if refine:
        fit = default_solver(problem, settings, published.x)
        return Outcome(fit.x, fit.history, fit, fit.certified)
    # The verdict on a published method is its distance from the best fit, so that has to be found too.
    return Outcome(published.x, published.history, task.default_fit if settings.judge else None, False)
