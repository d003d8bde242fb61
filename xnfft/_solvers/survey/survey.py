"""What products tell of an operator before there is any data: its singular values, and a preconditioner."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from xnfft._solvers.arrays import complex_normal, namespace, to_device, to_host
from xnfft._solvers.budget import Budget
from xnfft._solvers.problem import Block
from xnfft._solvers.survey.products import Products, inner, squares
from xnfft._solvers.survey.sketch import Sketch, sketch
from xnfft._util.errors import InputError
from xnfft._util.types import Array

_PROBES = 4
# Column powers that spread less than this are left alone: their estimate is too rough to gain anything.
_UNEVEN = 100.0
_CROWDED = 4.0
# A sketch is larger than the rank that a short Lanczos run sees by at least this factor.
_SKETCH_MARGIN = 1.25

_surveys: WeakKeyDictionary[Block, dict[str, "Survey"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Survey:
    """
    Attributes
    ----------
    nodes, counts
        Squared singular values, and for how many each stands.
    column_powers
        The squared norms of the columns, if they differ much.
    balance
        Weights up to 1 that thin out crowded samples, as at the poles of a θ–φ grid, if there are such.
    inverse
        A preconditioner that follows from the geometry.
    steps, draws
        With that: the steps that a linear problem usually takes, and the error draws that it needs.
    """

    nodes: Array
    counts: Array
    sketch: Sketch | None = None
    column_powers: Any = None
    balance: Any = None
    inverse: Callable[[Any, float], Any] | None = None
    steps: int | None = None
    draws: int | None = None

    @property
    def largest(self) -> float:
        return float(np.sqrt(self.nodes.max()))

    @property
    def power(self) -> float:
        """The squared Frobenius norm."""
        return float(self.counts @ self.nodes)

    def freedom(self, weight: float) -> float:
        """The number of complex unknowns that the data determines: Σ s²/(s² + λ)."""
        return float(self.counts @ (self.nodes / (self.nodes + weight)))

    def rank(self, weight: float) -> int:
        return max(1, round(self.counts[self.nodes > weight].sum()))

    def precondition(self, stack: Any, weight: float) -> Any:
        """Roughly (AᴴA + λ)⁻¹ times each vector."""
        if self.inverse is not None:
            return self.inverse(stack, weight)
        if self.sketch is not None:
            return self.sketch.precondition(stack, weight)
        if self.column_powers is not None:
            return stack / (self.column_powers + weight)
        return stack / (self.largest**2 + weight)


def survey_of(block: Block, device: str) -> Survey:
    """The block's own, if it has one."""
    return block.survey(device) or probed_survey(block, device)


def probed_survey(block: Block, device: str) -> Survey:
    """Made once for a block, and with a seed of its own, so that sharing a block does not change a result."""
    known = _surveys.setdefault(block, {})
    if device not in known:
        known[device] = _survey(Products(block), device)
    return known[device]


def rough_survey(block: Block, steps: int) -> Survey:
    """The singular values alone, as far as so many steps tell them."""
    return _quadrature(Products(block), complex_normal(np.random.default_rng(0), 1, block.shape[0]), steps)


def _survey(products: Products, device: str) -> Survey:
    rng, budget = np.random.default_rng(0), Budget.of(products.shape)

    def noise(count: int) -> Any:
        return to_device(complex_normal(rng, count, products.shape[0]), device)

    rough = _quadrature(products, noise(1), 2 * budget.usual)
    if min(_SKETCH_MARGIN * rough.counts.sum(), *products.shape) <= budget.sketch_rank:
        found = sketch(products, noise, budget)
        nodes = to_host(found.squares)
        return Survey(nodes, np.ones(nodes.size), sketch=found)
    return Survey(rough.nodes, rough.counts, None, *_scalings(products, noise))


def _scalings(products: Products, noise: Callable[[int], Any]) -> tuple[Any, Any]:
    """Column powers and the balance of the rows, from white noise passed back and forth.

    Where samples are crowded, AAᴴ amplifies a field more. The field and its image have nearly the same speckle,
    so a few probes give their ratio well.
    """
    columns = fields = images = 0.0
    for _ in range(_PROBES):
        sources = products.adjoint(noise(1))
        field = products.forward(sources)
        columns += squares(sources[0]) / _PROBES
        fields += squares(field[0])
        images += squares(products.forward(products.adjoint(field))[0])
    low, middle, high = np.quantile(to_host(columns), [0.05, 0.5, 1.0])
    if high > _UNEVEN * middle or middle > _UNEVEN * low:
        return columns, None
    xp = namespace(columns)
    gains = xp.sqrt(images / xp.maximum(fields, 1e-300))
    usual, high = (float(value) for value in np.quantile(to_host(gains), [0.25, 0.99]))
    return None, usual / xp.maximum(gains, usual) if high > _CROWDED * usual > 0 else None


def _quadrature(products: Products, probe: Any, limit: int) -> Survey:
    """Golub–Kahan steps from white noise give a quadrature rule for sums over the singular values.

    The steps double until the rank that they see has stopped growing, compared with the samples that it leaves over.
    """
    rows = products.shape[0]
    left, right, beta = probe / namespace(probe).linalg.norm(probe), 0.0, 0.0
    entries: list[tuple[float, float]] = []
    seen, check = 0.0, 8
    while True:
        right = products.adjoint(left) - beta * right
        alpha = np.sqrt(inner(right, right))
        if not entries and not 0 < alpha < np.inf:
            raise InputError("The operator gives only zeros, or numbers that are not finite.")
        right /= alpha or 1.0
        left = products.forward(right) - alpha * left
        beta = np.sqrt(inner(left, left))
        entries.append((alpha, beta))
        spent = min(alpha, beta) <= 100 * products.rounding * entries[0][0]
        if spent or len(entries) == check:
            rule = _rule(np.array(entries), rows)
            rank = rule.counts.sum()
            if spent or 2 * check > limit or (seen and rank - seen < min(0.05 * (rows - rank), 0.2 * rank)):
                return rule
            seen, check = rank, 2 * check
        left /= beta


def _rule(entries: Array, rows: int) -> Survey:
    steps = len(entries)
    bidiagonal = np.eye(steps + 1, steps) * entries[:, 0] + np.eye(steps + 1, steps, -1) * entries[:, 1]
    vectors, values, _ = np.linalg.svd(bidiagonal, full_matrices=False)
    keep = values > 1e-12 * values[0]
    return Survey(values[keep] ** 2, rows * vectors[0, keep] ** 2)
