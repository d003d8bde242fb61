"""Choosing an engine, and joining the operators of several bases."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.operators.basis import Basis, Engine
from xnfft._forward.operators.cuda.device import cupy_module
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.fast.field_sum import direct_cost, fast_cost
from xnfft._util.errors import TooLargeError
from xnfft._util.resources import available_memory, check_memory
from xnfft._util.types import Array, Operator

# Past these sizes a dense factorisation costs more than iterating.
_DENSE_ENTRIES = 1e8
_DENSE_RANK = 6000
# Costs are rough nanoseconds on one core. Below the first, the fast engine's set-up and compilation do not pay.
_QUICK_COST = {False: 3e7, True: 5e9}
_SET_UP_PRODUCTS = 4
_HOPELESS_COST = 3600e9
# Other bases do not estimate their cost, so their size decides.
_QUICK_ENTRIES = {False: 5e7, True: 1e9}


def choose_engine(
    bases: Sequence[Basis], receivers: DipoleSet, k: float, engine: Engine, *, once: bool = False
) -> Engine:
    """Resolve "auto". ``once`` says that there will be a single product, which has to pay for any set-up."""
    if engine.device == "cuda":
        cupy_module()
    if engine.name != "auto":
        return engine
    rows, columns = receivers.count, sum(basis.size for basis in bases)
    if (
        not once
        and rows * columns <= min(_DENSE_ENTRIES, available_memory() / 80)
        and min(rows, columns) <= _DENSE_RANK
    ):
        return replace(engine, name="dense")
    fast = engine.device == "cpu" and any(_fast_pays(basis, receivers, k, engine, once) for basis in _joined(bases))
    return replace(engine, name="fast" if fast else "direct")


def _fast_pays(basis: Basis, receivers: DipoleSet, k: float, engine: Engine, once: bool) -> bool:
    if not isinstance(basis, DipoleSet):
        return basis.size * receivers.count > _QUICK_ENTRIES[once]
    direct = direct_cost(basis, receivers)
    if direct < _QUICK_COST[once]:
        return False
    fast = fast_cost(basis, receivers, k, engine)
    if fast > _HOPELESS_COST:
        raise TooLargeError(
            f"One product of {receivers.count:,} samples × {basis.size:,} unknowns would take about "
            f"{fast / 3600e9:,.0f} core-hours with any engine. Check the units of the frequency and of the lengths, "
            'and the spacing of the sources; or name the engine, such as engine="fast", to go ahead.'
        )
    return fast * (_SET_UP_PRODUCTS if once else 1) < direct


def _joined(bases: Sequence[Basis]) -> list[Basis]:
    """With neighbouring dipole sets as one, so that they share one pass over the receivers."""
    joined: list[Basis] = []
    for are_dipoles, run in groupby(bases, lambda basis: isinstance(basis, DipoleSet)):
        members = list(run)
        joined += [DipoleSet.joined(cast(list[DipoleSet], members))] if are_dipoles else members
    return joined


def build_operator(bases: Sequence[Basis], receivers: DipoleSet, k: float, engine: Engine) -> Operator:
    """The map from the coefficients of all bases to the samples: an array if dense, or else a LinearOperator."""
    engine = choose_engine(bases, receivers, k, engine)
    if engine.name == "dense":
        columns = sum(basis.size for basis in bases)
        check_memory(
            32.0 * receivers.count * columns,
            f"A dense matrix of {receivers.count:,} samples × {columns:,} unknowns",
            'Use engine="auto", "direct" or "fast".',
        )
        blocks = [basis.matrix(receivers, k) for basis in bases]
        return (blocks[0] if len(blocks) == 1 else np.hstack(blocks)).astype(engine.complex, copy=False)
    operators = [basis.operator(receivers, k, engine) for basis in _joined(bases)]
    return operators[0] if len(operators) == 1 else _SideBySide(operators)


class _SideBySide(LinearOperator):
    def __init__(self, operators: Sequence[LinearOperator]) -> None:
        self._operators = operators
        self._bounds = np.cumsum([operator.shape[1] for operator in operators])
        super().__init__(operators[0].dtype, (operators[0].shape[0], int(self._bounds[-1])))

    def _matvec(self, coefficients: Array) -> Array:
        pieces = np.split(coefficients.reshape(-1), self._bounds[:-1])
        return np.sum([op.matvec(piece) for op, piece in zip(self._operators, pieces, strict=True)], axis=0)

    def _rmatvec(self, samples: Array) -> Array:
        return np.concatenate([operator.rmatvec(samples.reshape(-1)) for operator in self._operators])
