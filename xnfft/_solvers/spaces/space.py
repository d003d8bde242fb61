"""What the default solver asks of linear algebra.

A *space* is a problem on its device. A *frame* is that space at given levels of noise and source strength, in which
samples are in units of the noise and the cost of a point y, for coherent samples b, is ‖b‖² + ‖y‖² − 2·Re(bᴴ·Q·y).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from xnfft._solvers.arrays import namespace, to_device
from xnfft._solvers.budget import Budget
from xnfft._solvers.groups import Groups
from xnfft._solvers.problem import Problem
from xnfft._solvers.stacks import block_sums
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

# In an explicit space, where all starts share each pass over W.
_RESTARTS, _LIFT, _MEMORY = 3, 4, 8
# Rounds of harder searches, times the entries of W.
_HARDER_WORK, _MOST_ROUNDS = 2.5e6, 4


class Space(ABC):
    """Arrays with a value for each block are on the host.

    Attributes
    ----------
    name
        What the solution records as its solver.
    explicit
        Whether W is held as a matrix, so that curvatures are factorised and cost no products.
    largest, power
        The largest singular value and the squared Frobenius norm of each block.
    rounding
        The relative error of a product.
    """

    name: str
    explicit: bool
    largest: Array
    power: Array
    rounding: float = 0.0

    def __init__(self, problem: Problem, device: str) -> None:
        self.problem, self.device = problem, device
        self.budget = Budget.of((problem.data.size, problem.columns[-1].stop))
        self.group_count = problem.group_count
        energies = [(problem.groups[rows], squares(problem.data[rows])) for rows in problem.rows]
        self.group_energy = np.array([np.bincount(*own, minlength=self.group_count) for own in energies])
        self.energy = self.group_energy.sum(axis=1)
        self.samples = np.array([block.shape[0] for block in problem.blocks])
        self.peak = np.sqrt([own.max() for _, own in energies])

    @property
    def convex(self) -> bool:
        """With a single group, the common phase is all that is unknown."""
        return self.group_count == 1

    @property
    def restarts(self) -> int:
        """The random starts that are annealed beside the linear one."""
        return _RESTARTS if self.explicit else min(self.budget.restarts, _RESTARTS)

    @property
    def lift(self) -> int:
        """The columns of a lifted point."""
        return _LIFT if self.explicit else self.budget.lift

    @property
    def memory(self) -> int:
        """The steps that a descent remembers."""
        return _MEMORY if self.explicit else self.budget.memory

    def rounds(self, coordinates: int) -> int:
        """The rounds of harder searches that are usually affordable."""
        if self.explicit:
            return int(np.clip(_HARDER_WORK / (self.group_count * coordinates), 1, _MOST_ROUNDS))
        return int(self.budget.restarts > 1)

    @cached_property
    def groups(self) -> Groups:
        return Groups(to_device(self.problem.groups, self.device), self.group_count)

    @cached_property
    def data(self) -> Any:
        return to_device(self.problem.data, self.device)

    def spread_out(self, values: Array, parts: list[slice]) -> Any:
        """The value of its block for each row or column, or something that broadcasts to it."""
        if len(parts) == 1:
            return float(values[0])
        return to_device(np.repeat(values, [part.stop - part.start for part in parts]), self.device)

    @abstractmethod
    def frame(self, noise: Array, strength: Array) -> "Frame":
        """For these standard deviations of each block's noise and unknowns."""

    def can_hold(self, rows: int) -> bool:
        """Whether to form a matrix with so many rows over the coordinates."""
        return False

    def most_noise(self) -> Array | float:
        """A bound on the noise of coherent samples, where the space knows one."""
        return np.inf

    def full_weight(self) -> "Space":
        """The space in which every sample counts alike. That is this one, unless it thins out crowded samples."""
        return self


class Frame(ABC):
    """Stacks of points, coordinates and samples lie along the last axis.

    A point begins with its coordinates. In an ``exact`` frame that is all of it; otherwise its signal follows, so that
    the squared norm of a point is the cost's quadratic term in both. Gradients are half the cost's, by the coordinates.

    Attributes
    ----------
    parts
        The coordinates of each block.
    prior
        The prior's precision for each coordinate, or something that broadcasts to it.
    scale
        What turns a sample into units of the noise, or something that broadcasts to the samples.
    weights
        The Tikhonov weight λ of each block.
    w
        In an explicit space: the matrix whose row g is b_gᴴ·Q_g.
    """

    exact: bool
    parts: list[slice]
    prior: Any
    w: Any = None

    def __init__(self, space: Space, noise: Array, strength: Array) -> None:
        self.space, self.noise, self.strength = space, noise, strength
        self.weights = (noise / strength) ** 2

    @property
    def size(self) -> int:
        return self.parts[-1].stop

    @cached_property
    def scale(self) -> Any:
        return self.space.spread_out(1 / self.noise, self.space.problem.rows)

    @cached_property
    def data(self) -> Any:
        return self.space.data * self.scale

    @cached_property
    def energy(self) -> float:
        return float(np.sum(self.space.energy / self.noise**2))

    @cached_property
    def resolution(self) -> float:
        """The gain in cost that is worth as much work as one noise variance is in an explicit space."""
        if self.space.explicit:
            return 1.0
        return self.space.budget.resolution(float(self.freedoms.sum()), self.energy)

    @property
    @abstractmethod
    def freedoms(self) -> Array:
        """For each block, the number of complex unknowns that coherent samples determine."""

    @property
    @abstractmethod
    def ranks(self) -> Array:
        """For each block, the number of singular values above the noise."""

    @property
    @abstractmethod
    def complexity(self) -> float:
        """Σ log(1 + s²/λ), which is what the unknowns' freedom takes from the evidence."""

    @abstractmethod
    def point(self, coordinates: Any) -> Any: ...

    @abstractmethod
    def signal(self, y: Any) -> Any:
        """Q·y."""

    @abstractmethod
    def adjoint(self, samples: Any) -> Any:
        """Qᴴ·samples."""

    @abstractmethod
    def gradient(self, y: Any, target: Any) -> Any:
        """For coherent samples ``target``."""

    @abstractmethod
    def approach(self, y: Any, gradient: Any) -> Any:
        """The minimum for coherent samples, from the gradient at y. An inexact frame takes one step towards it."""

    @abstractmethod
    def unknowns(self, coordinates: Any, *, rough: bool = False) -> Array:
        """The problem's unknowns on the host, with a column for each row. Errors may be ``rough``."""

    @abstractmethod
    def source_power(self, y: Any, errors: Any) -> tuple[Array, Array]:
        """For each block, the squared sources relative to their prior, and how many of them the samples determine."""

    def precondition(self, stack: Any) -> Any:
        """Roughly the inverse of the curvature for coherent samples."""
        return stack

    def overlaps(self, y: Any, rough: bool = False) -> Any:
        """W·y: each group's samples times its signal. ``rough`` allows single precision."""
        return self.space.groups.total(self.data.conj() * self.signal(y))

    def group_gradient(self, y: Any, factors: Any, rough: bool = False) -> Any:
        """The gradient for the data with each group multiplied by a factor."""
        return self.gradient(y, self.data * self.space.groups.each(factors))

    def misfit(self, y: Any, factors: Any) -> Array:
        """For each block, the squared distance from the signal to the data with each group turned by a factor."""
        space = self.space
        residual = space.data * space.groups.each(factors) - self.signal(y) / self.scale
        return block_sums(squares(residual), space.problem.rows) / self.noise**2

    def origin(self, like: Any) -> Any:
        """No sources, as a stack of as many points as ``like`` has vectors."""
        length = self.size + (0 if self.exact else int(self.space.samples.sum()))
        return namespace(like).zeros((*like.shape[:-1], length), dtype=complex)
