"""The direct engine: every interaction, computed anew for each product, in linear memory."""

from functools import partial

import numpy as np

from xnfft._operators.basis import Engine
from xnfft._operators.dipole_operator import Fields, Wanted
from xnfft._operators.kernels import add_fields, split_parts
from xnfft._resources import run_in_slices
from xnfft._types import Array


class DirectSum:
    """The fields between two sets of points, by the plain sum."""

    def __init__(self, sources: Array, targets: Array, k: float, engine: Engine) -> None:
        # Centring keeps the digits of single precision for the distances.
        center = sources.mean(axis=0)
        self._k, self._real = k, engine.real
        self._sources: Array = np.ascontiguousarray(k * (sources - center).T, dtype=engine.real)
        self._targets: Array = np.ascontiguousarray(k * (targets - center).T, dtype=engine.real)

    def forward(self, moments: Fields, wanted: Wanted) -> Fields:
        return self._sum(self._sources, self._targets, moments, wanted)

    def backward(self, moments: Fields, wanted: Wanted) -> Fields:
        return self._sum(self._targets, self._sources, moments, wanted)

    def _sum(self, sources: Array, targets: Array, moments: Fields, wanted: Wanted) -> Fields:
        count = targets.shape[1]
        inputs = [None if moment is None else split_parts(moment, self._real) for moment in moments]
        outputs: list[Array | None] = [np.zeros((6, count), self._real) if want else None for want in wanted]
        run_in_slices(partial(add_fields, targets, sources, *inputs, *outputs), count, count * sources.shape[1])
        e_field, h_field = (None if rows is None else self._k * (rows[0::2] + 1j * rows[1::2]) for rows in outputs)
        return e_field, h_field
