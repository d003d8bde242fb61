"""The space of the unknowns themselves, which needs only products with the operators, and a survey of each."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from xnfft._solvers.arrays import namespace, to_host
from xnfft._solvers.problem import Problem
from xnfft._solvers.spaces.space import Frame, Space
from xnfft._solvers.stacks import block_sums, by_rows, real_dots, side_by_side
from xnfft._solvers.survey.products import Products, squares
from xnfft._solvers.survey.survey import survey_of
from xnfft._util.types import Array

# The squared singular values of an operator cannot be resolved beyond the square of this.
_LEAST_ROUNDING = 1e-7
# With missing phases, a draw takes as many steps as a fit.
_DEAR_DRAWS = 2


class IterativeSpace(Space):
    """If ``thinned``, crowded samples count less. That wastes some of their information, but takes far fewer steps."""

    name = "iterative"
    explicit = False

    def __init__(self, problem: Problem, device: str, thinned: bool = True) -> None:
        super().__init__(problem, device)
        self.products = [Products(block) for block in problem.blocks]
        self.surveys = [survey_of(block, device) for block in problem.blocks]
        self.largest = np.array([survey.largest for survey in self.surveys])
        self.power = np.array([survey.power for survey in self.surveys])
        self.rounding = max(_LEAST_ROUNDING, *(own.rounding for own in self.products))
        if (first := self.surveys[0]).steps and first.draws:
            draws = first.draws if self.convex else _DEAR_DRAWS
            self.budget = replace(self.budget, usual=first.steps, draws=draws, one_unseen=True)
        self.thinned = thinned and any(survey.balance is not None for survey in self.surveys)

    @cached_property
    def thinning(self) -> Any:
        """A factor on each sample, or something that broadcasts to the samples."""
        if not self.thinned:
            return 1.0
        ones = namespace(self.data).ones(self.problem.data.size)
        pieces = zip(self.surveys, self.problem.rows, strict=True)
        return side_by_side([ones[rows] if own.balance is None else own.balance**0.5 for own, rows in pieces])

    def frame(self, noise: Array, strength: Array) -> "IterativeFrame":
        return IterativeFrame(self, noise, strength)

    def full_weight(self) -> "IterativeSpace":
        return IterativeSpace(self.problem, self.device, thinned=False) if self.thinned else self


class IterativeFrame(Frame):
    """The coordinates are the unknowns in units of their prior, so Q is A times strength over noise."""

    exact = False
    prior = 1.0
    space: IterativeSpace

    def __init__(self, space: IterativeSpace, noise: Array, strength: Array) -> None:
        super().__init__(space, noise, strength)
        self.parts = space.problem.columns
        self._strengths = space.spread_out(strength, self.parts)

    @cached_property
    def scale(self) -> Any:
        return self.space.spread_out(1 / self.noise, self.space.problem.rows) * self.space.thinning

    @cached_property
    def energy(self) -> float:
        return float(squares(self.data).sum())

    @property
    def freedoms(self) -> Array:
        return np.array([own.freedom(weight) for own, weight in zip(self.space.surveys, self.weights, strict=True)])

    @property
    def ranks(self) -> Array:
        return np.array([own.rank(weight) for own, weight in zip(self.space.surveys, self.weights, strict=True)])

    @property
    def complexity(self) -> float:
        pieces = zip(self.space.surveys, self.weights, strict=True)
        return float(sum(own.counts @ np.log1p(own.nodes / weight) for own, weight in pieces))

    def in_own_units(self, y: Any) -> Any:
        """The unknowns and the signal of a point, as the problem has them, which outlast a change of levels."""
        return side_by_side([y[..., : self.size] * self._strengths, self.signal(y) / self.scale])

    def from_own_units(self, saved: Any) -> Any:
        return side_by_side([saved[..., : self.size] / self._strengths, self.signal(saved) * self.scale])

    def point(self, coordinates: Any) -> Any:
        def product(rows: Any) -> Any:
            pieces = zip(self.space.products, self.parts, strict=True)
            return side_by_side([own.forward(rows[:, part]) for own, part in pieces])

        return side_by_side([coordinates, self.scale * by_rows(product, coordinates * self._strengths)])

    def signal(self, y: Any) -> Any:
        return y[..., self.size :]

    def adjoint(self, samples: Any) -> Any:
        def product(rows: Any) -> Any:
            pieces = zip(self.space.products, self.space.problem.rows, strict=True)
            return side_by_side([own.adjoint(rows[:, part]) for own, part in pieces])

        return self._strengths * by_rows(product, samples * self.scale)

    def gradient(self, y: Any, target: Any) -> Any:
        return y[..., : self.size] + self.adjoint(self.signal(y) - target)

    def precondition(self, stack: Any) -> Any:
        def product(rows: Any) -> Any:
            pieces = zip(self.space.surveys, self.parts, map(float, self.weights), strict=True)
            return side_by_side([weight * own.precondition(rows[:, part], weight) for own, part, weight in pieces])

        return by_rows(product, stack)

    def approach(self, y: Any, gradient: Any) -> Any:
        direction = self.precondition(gradient)
        heading = self.point(direction)
        length = real_dots(direction, gradient) / (real_dots(heading, heading) + 1e-300)
        return y - length[..., None] * heading

    def source_power(self, y: Any, errors: Any) -> tuple[Array, Array]:
        return block_sums(squares(y[..., : self.size]), self.parts), self.freedoms

    def unknowns(self, coordinates: Any, *, rough: bool = False) -> Array:
        return to_host(coordinates[:, : self.size] * self._strengths).T
