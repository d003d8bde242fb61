"""One run of a published method on some of a problem's blocks."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.methods.algebra import largest_singular_value, stacked, well_conditioned
from xnfft._solvers.methods.costs import L1, L2
from xnfft._solvers.methods.model import ScaledModel, joined, scaled_model, singular_model
from xnfft._solvers.methods.starts import Signal, named_start
from xnfft._solvers.optimize.descent import Objective, minimize, slope_ratio
from xnfft._solvers.optimize.directions import direction_rule
from xnfft._solvers.optimize.formulation import Formulation, objective_of, sees_unknowns, terms_of
from xnfft._solvers.optimize.monitor import Monitor
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array, Operator


class Assignment(Protocol):
    """What a published method is given by whoever runs it."""

    problem: Problem
    settings: Settings
    rng: np.random.Generator

    @property
    def default_fit(self) -> Fit:
        """The default solver's answer, which is costly."""


class Job:
    """Serves the options that methods share. ``indices`` are those of the blocks that are solved together."""

    def __init__(self, task: Assignment, indices: Sequence[int], options: Mapping[str, Any]) -> None:
        self.task, self.indices, self.options = task, indices, options
        self.rows, self.columns = (
            np.r_[tuple(slices[index] for index in indices)] for slices in (task.problem.rows, task.problem.columns)
        )
        self.history: list[float] = []

    def per_unknown(self, values: Any, name: str) -> Array:
        """This job's share of an option that has a value for each unknown of the problem."""
        array, count = np.asarray(values), self.task.problem.columns[-1].stop
        if array.shape != (count,) or array.dtype.kind not in "iufc" or not np.isfinite(array).all():
            raise InputError(f"{name} must hold one finite number for each of the {count} unknowns.")
        if not array[self.columns].any():
            raise InputError(f"{name} is all zero, where no method can begin.")
        return array[self.columns]

    def per_block(self, value: Any, name: str) -> list[Any]:
        """This job's share of an option that is an operator or array, or a tuple with one for each block."""
        values = value if isinstance(value, tuple) else (value,)
        if len(values) != len(self.task.problem.blocks):
            raise InputError(f"{name} must be a tuple with one entry for each matrix in A.")
        return [values[index] for index in self.indices]

    def model(
        self, basis: str = "truncated", *, always: bool = False, zero_rows: Sequence[Operator] = ()
    ) -> ScaledModel:
        """``basis`` is the method's choice for an ill-conditioned matrix, or ``always``. The option overrides it."""
        problem, parts = self.task.problem, []
        if self.options.get("basis", "auto") != "auto":
            basis, always = self.options["basis"], True
        level = float(np.sqrt(np.mean(np.abs(problem.data[self.rows]) ** 2)))
        for place, index in enumerate(self.indices):
            block, weight = problem.blocks[index], cache(partial(self._weight, index))
            data, groups = problem.data[problem.rows[index]], problem.groups[problem.rows[index]]
            reduced = basis != "sources" and (always or (block.dense and weight() > 0))
            build = partial(singular_model, whitened=basis == "whitened") if reduced else scaled_model
            if zero_rows:
                block = _with_rows(block, Block(zero_rows[place]))
                padding = (0, block.shape[0] - data.size)
                data, groups = np.pad(data, padding), np.pad(groups, padding, mode="edge")
            parts.append(build(block, data, groups, level, weight))
        return joined(parts)

    def _weight(self, index: int) -> float:
        """The Tikhonov weight: the user's, none if none is needed, or else that of the default solver."""
        block, level = self.task.problem.blocks[index], self.task.settings.regularization
        if level is not None:
            return 10 ** (level / 10) * largest_singular_value(block.operator) ** 2
        return 0.0 if well_conditioned(block) else float(self.task.default_fit.weights[index])

    def start(
        self, model: ScaledModel, default: str = "weighted", guide: Callable[[ScaledModel], ScaledModel] | None = None
    ) -> Array:
        """``guide`` gives a model with further rows, for the named starts to work on."""
        init = self.options.get("init", default)
        if isinstance(init, str):
            return named_start(init, guide(model) if guide and init != "zero-phase" else model, self.task.rng)
        if not isinstance(init, Signal):
            x = self.per_unknown(init, "init").astype(complex)
            if model.own_unknowns:
                return x / (model.basis @ np.ones(x.size))
            init = Signal(self.task.problem.operator @ np.asarray(init, dtype=complex))
        return model.inverse @ (init.values[self.rows] / model.level)

    def monitor(self, unknowns_of: Callable[[Array], Array], iterations: int) -> Monitor:
        """``unknowns_of`` turns an iterate into the problem's unknowns, for the user's callback."""
        iterations, callback = self.options.get("iterations", iterations), self.options.get("callback")

        def notify(iteration: int, x: Array, cost: float) -> object:
            if iteration % 20 == 0:
                self.task.settings.report(0.5 * iteration / max(iterations, 1), "iterating")
            return callback is not None and callback(iteration, unknowns_of(x), cost)

        monitor = Monitor(iterations, self.options.get("rtol", 1e-7), notify)
        self.history = monitor.history
        return monitor

    def descend(self, objective: Objective, x: Array, unknowns_of: Callable[[Array], Array]) -> Array:
        """Minimise with the chosen optimiser, and give the problem's unknowns."""
        optimizer, search = self.options.get("optimizer", "lbfgs"), self.options.get("line_search", "wolfe")
        rule, monitor = direction_rule(optimizer, self.options.get("memory", 20)), self.monitor(unknowns_of, 2000)
        return unknowns_of(minimize(objective, x, rule, monitor, newton=optimizer == "lbfgs", line_search=search))

    def penalised(self, formulation: Formulation) -> Formulation:
        for name, penalty in (("l1", L1()), ("l2", L2())):
            if self.options.get(name):
                formulation += self.options[name] * penalty
        if self.options.get("line_search") == "exact" and not formulation.quartic:
            raise InputError(f'line_search="exact" needs a quartic cost, which {formulation} is not; use "wolfe".')
        return formulation

    def fit(
        self,
        formulation: Formulation,
        model: ScaledModel | None = None,
        start: Array | None = None,
        guide: Callable[[ScaledModel], ScaledModel] | None = None,
    ) -> Array:
        formulation = self.penalised(formulation)
        model = model or self.model("sources" if sees_unknowns(formulation) else "truncated")
        start = self.start(model, guide=guide) if start is None else start
        objective = objective_of(formulation, model)
        if any(not type(term).__module__.startswith("xnfft.") for _, term in terms_of(formulation)):
            _check_gradient(formulation, objective, start)
        return self.descend(objective, start, model.basis.matvec)


def _check_gradient(formulation: Formulation, objective: Objective, x: Array) -> None:
    """A wrong gradient would only stop the descent early, with no other sign."""
    ratio = slope_ratio(objective, x, complex_normal(np.random.default_rng(0), x.size))
    if abs(ratio - 1) > 0.05:
        warn(
            f"The gradient of {formulation} gives {ratio:.3g} times the slope of its cost. "
            "It has to be the derivative by the complex conjugate: df = 2·Re(gᴴ·dx)."
        )


def _with_rows(block: Block, more: Block) -> Block:
    if more.shape[1] != block.shape[1]:
        raise InputError(f"zeros has {more.shape[1]} columns, but there are {block.shape[1]} unknowns.")
    if block.dense:
        return Block(np.vstack([block.matrix, more.matrix]))
    return Block(stacked([block.operator, more.operator]))
