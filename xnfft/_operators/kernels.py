"""Vectorised sums over dipoles (Paulus 2022, 2.2).

Lengths are in units of 1/k, and every component has a row of its own. With d the vector from source to target,
R its length and g = exp(−jR)/R, the fields of moments e and m are

    E  = a·e + b·(e·d)d − c·(d × m),      a = g·(1 − j/R − 1/R²),  c = g·(1 − j/R)/R,
    ηH = a·m + b·(m·d)d + c·(d × e),      b = g·(−1 + 3j/R + 3/R²)/R².

A call to sin or exp would stop LLVM from vectorising, so the phase factor is a polynomial.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from xnfft._types import Array

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
# Sources for each pass: they stay in the first-level cache, and partial sums stay short.
_TILE = 512
_TARGET_BLOCK = 32
_inlined = register_jitable(forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and cache on disk where there is a place to write."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def _green(squared_distance: Any) -> Any:
    """The real and imaginary parts of a, b and c. Exists in compiled form only."""
    raise NotImplementedError


@overload(_green, jit_options={"forceinline": True, "fastmath": True, "error_model": "numpy"})
def _green_for_precision(squared_distance):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # numba compares the two signatures, annotations included. Typed constants keep single precision single.
    real, terms = (np.float32, 6) if squared_distance == numba.float32 else (np.float64, 11)
    sine = tuple(real((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(terms))
    cosine = tuple(real((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n)) for n in range(terms))
    one, two, three, per_turn = real(1), real(2), real(3), real(0.5 / math.pi)

    def green(squared_distance):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        inverse = one / np.sqrt(squared_distance)
        turns = squared_distance * inverse * per_turn
        turns -= np.rint(turns)
        square = turns * turns
        half_sin, half_cos = sine[terms - 1], cosine[terms - 1]
        for n in range(terms - 2, -1, -1):
            half_sin = half_sin * square + sine[n]
            half_cos = half_cos * square + cosine[n]
        half_sin *= turns
        gr = (one - two * half_sin * half_sin) * inverse
        gi = -two * half_sin * half_cos * inverse
        cr, ci = (gr + gi * inverse) * inverse, (gi - gr * inverse) * inverse
        ar, ai = gr + ci, gi - cr
        inverse_square = inverse * inverse
        return ar, ai, -(gr + three * ci) * inverse_square, (three * cr - gi) * inverse_square, cr, ci

    return green


@_inlined
def _along(green: Any, x: Any, y: Any, z: Any, v: Any) -> Any:
    """a·v + b·(v·d)d, as real and imaginary parts of x, y and z."""
    ar, ai, br, bi = green[0], green[1], green[2], green[3]
    dr, di = v[0] * x + v[2] * y + v[4] * z, v[1] * x + v[3] * y + v[5] * z
    tr, ti = br * dr - bi * di, br * di + bi * dr
    return (
        ar * v[0] - ai * v[1] + tr * x,
        ar * v[1] + ai * v[0] + ti * x,
        ar * v[2] - ai * v[3] + tr * y,
        ar * v[3] + ai * v[2] + ti * y,
        ar * v[4] - ai * v[5] + tr * z,
        ar * v[5] + ai * v[4] + ti * z,
    )


@_inlined
def _across(green: Any, x: Any, y: Any, z: Any, v: Any) -> Any:
    """c·(d × v)."""
    cr, ci = green[4], green[5]
    xr, xi = y * v[4] - z * v[2], y * v[5] - z * v[3]
    yr, yi = z * v[0] - x * v[4], z * v[1] - x * v[5]
    zr, zi = x * v[2] - y * v[0], x * v[3] - y * v[1]
    return (
        cr * xr - ci * xi,
        cr * xi + ci * xr,
        cr * yr - ci * yi,
        cr * yi + ci * yr,
        cr * zr - ci * zi,
        cr * zi + ci * zr,
    )


@_inlined
def _column(rows: Any, j: Any) -> Any:
    return rows[0, j], rows[1, j], rows[2, j], rows[3, j], rows[4, j], rows[5, j]


@_inlined
def _plus(s: Any, v: Any) -> Any:
    return s[0] + v[0], s[1] + v[1], s[2] + v[2], s[3] + v[3], s[4] + v[4], s[5] + v[5]


@_inlined
def _minus(s: Any, v: Any) -> Any:
    return s[0] - v[0], s[1] - v[1], s[2] - v[2], s[3] - v[3], s[4] - v[4], s[5] - v[5]


@kernel
def add_fields(
    targets: Array,
    sources: Array,
    electric: Array | None,
    magnetic: Array | None,
    e_field: Array | None,
    h_field: Array | None,
    start: int,
    stop: int,
) -> None:
    """Add the fields of all sources at the targets from start to stop.

    Points have 3 rows; moments and fields have 6, the real and imaginary parts of x, y and z. numba compiles
    one version for each pattern of None, without the work that it does not need.
    """
    count, nought = sources.shape[1], sources.dtype.type(0)
    for block in range(start, stop, _TARGET_BLOCK):
        for tile in range(0, count, _TILE):
            for i in range(block, min(block + _TARGET_BLOCK, stop)):
                tx, ty, tz = targets[0, i], targets[1, i], targets[2, i]
                e = h = (nought, nought, nought, nought, nought, nought)
                # Unsigned indices spare the test for a negative one, which would stop vectorisation.
                for j in range(np.uint64(tile), np.uint64(min(tile + _TILE, count))):
                    x, y, z = tx - sources[0, j], ty - sources[1, j], tz - sources[2, j]
                    green = _green(x * x + y * y + z * z)
                    if electric is not None:
                        if e_field is not None:
                            e = _plus(e, _along(green, x, y, z, _column(electric, j)))
                        if h_field is not None:
                            h = _plus(h, _across(green, x, y, z, _column(electric, j)))
                    if magnetic is not None:
                        if e_field is not None:
                            e = _minus(e, _across(green, x, y, z, _column(magnetic, j)))
                        if h_field is not None:
                            h = _plus(h, _along(green, x, y, z, _column(magnetic, j)))
                for row in range(6):
                    if e_field is not None:
                        e_field[row, i] += e[row]
                    if h_field is not None:
                        h_field[row, i] += h[row]


@kernel
def fill_rows(
    matrix: Array,
    first_element: Array,
    targets: Array,
    target_electric: Array,
    target_magnetic: Array,
    sources: Array,
    point_of: Array,
    column_of: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    """Add rows of the dense matrix, whose real and imaginary parts alternate along a row.

    Receiving elements are sorted by row; those of a row begin at ``first_element[row]``. ``weights`` has
    the real electric and magnetic weights of each source element in a row of six.
    """
    count = sources.shape[1]
    reach = np.empty((12, count))
    for row in range(start, stop):
        for i in range(first_element[row], first_element[row + 1]):
            e, m = _column(target_electric, i), _column(target_magnetic, i)
            for j in range(np.uint64(count)):
                x, y, z = targets[0, i] - sources[0, j], targets[1, i] - sources[1, j], targets[2, i] - sources[2, j]
                green = _green(x * x + y * y + z * z)
                to_electric = _minus(_along(green, x, y, z, e), _across(green, x, y, z, m))
                to_magnetic = _plus(_along(green, x, y, z, m), _across(green, x, y, z, e))
                for part in range(6):
                    reach[part, j] = to_electric[part]
                    reach[6 + part, j] = to_magnetic[part]
            for element in range(point_of.size):
                point, real, imaginary = point_of[element], 0.0, 0.0
                for axis in range(6):
                    real += weights[element, axis] * reach[2 * axis, point]
                    imaginary += weights[element, axis] * reach[2 * axis + 1, point]
                matrix[row, 2 * column_of[element]] += real
                matrix[row, 2 * column_of[element] + 1] += imaginary


def split_parts(vectors: Array, real: type) -> Array:
    """Complex vectors of shape (3, point) as the six rows that the kernels take."""
    rows: Array = np.empty((6, vectors.shape[1]), dtype=real)
    rows[0::2], rows[1::2] = vectors.real, vectors.imag
    return rows
