"""The fast engine as a way of summing fields: the cheapest route, checked against the direct sum."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_operator import Fields, FieldSum, Wanted
from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._forward.operators.direct import DirectSum
from xnfft._forward.operators.fast.accuracy import DOUBLE_FLOOR, Accuracy
from xnfft._forward.operators.fast.clusters import Cluster
from xnfft._forward.operators.fast.components import components_of, kinds_of, pack_components, unpack_components
from xnfft._forward.operators.fast.planar import PlanarSum, design_slabs
from xnfft._forward.operators.fast.schedule import PAIR_COST, least_cost, make_schedule
from xnfft._forward.operators.fast.spherical import SphericalSum
from xnfft._util.blas import serial_blas
from xnfft._util.resources import available_memory, check_memory
from xnfft._util.types import Array

_CHECKED_POINTS = 100
_LEAST_COST = 1e6


class Route(Protocol):
    """A sum over arrays of shape (point, component)."""

    def forward(self, moments: Array) -> Array: ...

    def backward(self, moments: Array) -> Array: ...


class FastSum:
    """Computes only the components that the sources have (``given``) and the receivers read (``read``)."""

    def __init__(self, route: Route, k: float, given: Array, read: Array) -> None:
        self.route, self._k, self._given, self._read = route, k, given, read

    def forward(self, moments: Fields, wanted: Wanted) -> Fields:
        with serial_blas():
            return unpack_components(self.route.forward(self._k * pack_components(moments, self._given)), self._read)

    def backward(self, moments: Fields, wanted: Wanted) -> Fields:
        with serial_blas():
            return unpack_components(self.route.backward(self._k * pack_components(moments, self._read)), self._given)


class _Design(NamedTuple):
    """A route that is not built yet: the cost of one product, as a schedule counts it, and the bytes that it needs."""

    cost: float
    memory: float
    build: Callable[[], Route]


class _Problem(NamedTuple):
    """Points in units of 1/k, and the components that the sources have and the targets read."""

    sources: Array
    targets: Array
    given: Array
    read: Array

    @classmethod
    def of(cls, sources: DipoleTable, receivers: DipoleTable, k: float) -> "_Problem":
        start, end = (k * (dipoles.points - sources.points[0]) for dipoles in (sources, receivers))
        return cls(start, end, components_of(sources), components_of(receivers))


def direct_cost(sources: DipoleTable, receivers: DipoleTable) -> float:
    return PAIR_COST * len(sources.points) * len(receivers.points)


def fast_cost(sources: DipoleTable, receivers: DipoleTable, k: float, engine: Engine) -> float:
    """Of one product, with no set-up."""
    design = _design(sources, receivers, k, engine, Accuracy.of(engine))
    return direct_cost(sources, receivers) if design is None else design.cost


def fast_sum(sources: DipoleTable, receivers: DipoleTable, k: float, engine: Engine) -> FieldSum:
    """Falls back on the direct sum where that is quicker, or nothing else reaches the accuracy."""
    accuracy = Accuracy.of(engine)
    for attempt in (accuracy, Accuracy(accuracy.step / 30, np.float64)):
        design = _design(sources, receivers, k, engine, attempt)
        if design is None:
            break
        check_memory(
            design.memory,
            f"The fast engine for {receivers.count:,} samples × {sources.count:,} unknowns",
            'Use fewer samples or sources, or engine="direct", which is slower.',
        )
        with serial_blas():
            route, problem = design.build(), _Problem.of(sources, receivers, k)
            if _sampled_error(route, *problem) < engine.accuracy / 2:
                return FastSum(route, k, problem.given, problem.read)
    return DirectSum(sources.points, receivers.points, k, replace(engine, precision=accuracy.direct.precision))


def _design(
    sources: DipoleTable, receivers: DipoleTable, k: float, engine: Engine, accuracy: Accuracy
) -> _Design | None:
    """The cheapest route, if one is clearly cheaper than the direct sum."""
    limit = 0.8 * direct_cost(sources, receivers)
    if engine.accuracy < DOUBLE_FLOOR or limit < _LEAST_COST:
        return None
    problem = _Problem.of(sources, receivers, k)
    counts, components = (len(problem.sources), len(problem.targets)), (problem.given, problem.read)
    designs = [
        _Design(slabs.cost(counts, *components), memory, partial(PlanarSum, slabs, *problem, accuracy))
        for slabs in design_slabs(problem.sources, problem.targets, accuracy)
        if (memory := slabs.memory(*components)) < available_memory() / 2
    ]
    if not any(design.cost < least_cost(*counts) for design in designs):
        schedule = make_schedule(
            Cluster(np.ascontiguousarray(problem.sources.T), accuracy), problem.targets, len(problem.read)
        )
        designs.append(_Design(schedule.cost, schedule.memory(), partial(SphericalSum, schedule, *problem, accuracy)))
    return min((design for design in designs if design.cost < limit), key=lambda design: design.cost, default=None)


def _sampled_error(route: Route, sources: Array, targets: Array, given: Array, read: Array) -> float:
    """The relative error of a product with random moments, at random targets."""
    rng = np.random.default_rng(0)
    moments = rng.standard_normal((len(sources), 2 * len(given))).view(complex)
    picked = rng.choice(len(targets), min(_CHECKED_POINTS, len(targets)), replace=False)
    direct = DirectSum(sources, targets[picked], 1.0, Engine("direct"))
    exact = pack_components(direct.forward(unpack_components(moments, given), kinds_of(read)), read)
    return float(np.linalg.norm(route.forward(moments)[picked] - exact) / (np.linalg.norm(exact) or 1))
