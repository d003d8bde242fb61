"""Choosing an engine, and joining the operators of several bases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._errors import check_choice
from xnfft._operators.basis import Basis, Engine
from xnfft._operators.dipole_operator import DipoleOperator
from xnfft._operators.dipole_set import DipoleSet
from xnfft._operators.direct import DirectSum
from xnfft._resources import available_memory, check_memory
from xnfft._types import Array, Operator

_FIELD_SUMS = {"direct": DirectSum}
# Past these sizes a dense factorisation costs more than iterating.
_DENSE_ENTRIES = 1e8
_DENSE_RANK = 6000


def dipole_operator(sources: DipoleSet, receivers: DipoleSet, k: float, engine: Engine) -> Operator:
    check_choice(engine.name, _FIELD_SUMS, "matrix-free engine")
    fields = _FIELD_SUMS[engine.name](sources.points, receivers.points, k, engine)
    return DipoleOperator(sources, receivers, fields, engine.complex)


def choose_engine(
    bases: Sequence[Basis], receivers: DipoleSet, k: float, engine: Engine, *, once: bool = False
) -> Engine:
    """Resolve "auto". ``once`` says that there will be a single product, so no set-up pays off."""
    if engine.name != "auto":
        return engine
    rows, columns = receivers.count, sum(basis.size for basis in bases)
    small = rows * columns <= min(_DENSE_ENTRIES, available_memory() / 80) and min(rows, columns) <= _DENSE_RANK
    return replace(engine, name="dense" if small and not once else "direct")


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
    operators = [basis.operator(receivers, k, engine) for basis in bases]
    return operators[0] if len(operators) == 1 else _SideBySide(operators)


class _SideBySide(LinearOperator):
    def __init__(self, operators: Sequence[Operator]) -> None:
        self._operators = operators
        self._bounds = np.cumsum([operator.shape[1] for operator in operators])
        super().__init__(operators[0].dtype, (operators[0].shape[0], int(self._bounds[-1])))

    def _matvec(self, coefficients: Array) -> Array:
        pieces = np.split(coefficients.reshape(-1), self._bounds[:-1])
        return np.sum([op.matvec(piece) for op, piece in zip(self._operators, pieces, strict=True)], axis=0)

    def _rmatvec(self, samples: Array) -> Array:
        return np.concatenate([operator.rmatvec(samples.reshape(-1)) for operator in self._operators])
