"""Running a method: as published, and then through the default solver's later steps."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.methods.table import run_published
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.route import default_solver
from xnfft._solvers.settings import Settings
from xnfft._util.types import Array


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
            self.problem.terms and tuple((p.term, p.name, p.stated, p.forced) for p in self.problem.terms.parts),
        )
        if key not in fits:
            fits[key] = default_solver(self.problem, settings)
        return fits[key]


class Outcome(NamedTuple):
    """The answer, and the default solver's fit where that ran. They differ only with ``refine=False``.

    ``published`` says whether the method itself ran, for the answer or as a start.
    """

    x: Array
    history: Array
    fit: Fit | None
    certified: bool
    published: bool


def run_method(problem: Problem, method: str, refine: bool, settings: Settings, options: Mapping[str, Any]) -> Outcome:
    task = Task(problem, settings)
    published = run_published(task, method, refine, options)
    if published is None:
        return Outcome(
            task.default_fit.x, task.default_fit.history, task.default_fit, task.default_fit.certified, False
        )
    if refine:
        fit = default_solver(problem, settings, published.x)
        return Outcome(fit.x, fit.history, fit, fit.certified, True)
    # The verdict on a published method is its distance from the best fit, so that has to be found too.
    return Outcome(published.x, published.history, task.default_fit if settings.judge else None, False, True)
