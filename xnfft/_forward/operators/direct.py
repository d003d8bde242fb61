"""The direct engine: every interaction, computed anew for each product, in linear memory."""

from typing import NamedTuple

import numpy as np

from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_operator import Fields, Wanted
from xnfft._forward.operators.kernels import add_fields, split_parts
from xnfft._util.resources import run_in_slices
from xnfft._util.types import Array

# A length in single precision is good to about 1e-7 of itself, so these keep the phase to a few 1e-5 radians.
_SINGLE_DISTANCE = 400.0
_SINGLE_RADIUS = 800.0


class _Points(NamedTuple):
    """Coordinates and lags as the kernel takes them, and the phase factor that the lags leave out."""

    rows: Array
    lags: Array | None = None
    factor: Array | float = 1.0


class DirectSum:
    """The fields between two sets of points, by the plain sum.

    Single precision does not hold the phase of a long distance. So the distance of each target from the middle of
    the sources is taken out in double precision, and sources that are themselves too wide are summed in double.
    """

    def __init__(self, sources: Array, targets: Array, k: float, engine: Engine) -> None:
        center = (sources.min(axis=0) + sources.max(axis=0)) / 2
        sources, targets = k * (sources - center), k * (targets - center)
        radii, distances = np.linalg.norm(sources, axis=1), np.linalg.norm(targets, axis=1)
        self._k, self._real = k, engine.real if radii.max() <= _SINGLE_RADIUS else np.float64
        self._sources, self._targets = _Points(self._rows(sources.T)), _Points(self._rows(targets.T))
        if self._real is np.float32 and distances.max(initial=0) > _SINGLE_DISTANCE:
            self._sources = _Points(self._sources.rows, self._rows([0 * radii, radii**2]))
            self._targets = _Points(self._targets.rows, self._rows([distances, 0 * distances]), np.exp(-1j * distances))

    def _rows(self, rows: Array | list[Array]) -> Array:
        return np.ascontiguousarray(rows, dtype=self._real)

    def forward(self, moments: Fields, wanted: Wanted) -> Fields:
        return self._sum(self._sources, self._targets, moments, wanted)

    def backward(self, moments: Fields, wanted: Wanted) -> Fields:
        return self._sum(self._targets, self._sources, moments, wanted)

    def _sum(self, sources: _Points, targets: _Points, moments: Fields, wanted: Wanted) -> Fields:
        count = targets.rows.shape[1]
        inputs = [None if moment is None else split_parts(sources.factor * moment, self._real) for moment in moments]
        outputs: list[Array | None] = [np.zeros((6, count), self._real) if want else None for want in wanted]

        def work(start: int, stop: int) -> None:
            add_fields(targets.rows, sources.rows, *inputs, *outputs, start, stop, targets.lags, sources.lags)

        run_in_slices(work, count, count * sources.rows.shape[1])
        scale = self._k * targets.factor
        e_field, h_field = (None if rows is None else scale * (rows[0::2] + 1j * rows[1::2]) for rows in outputs)
        return e_field, h_field
