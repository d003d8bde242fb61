"""Vectorised sums over dipoles (Paulus 2022, 2.2).

Lengths are in units of 1/k, and every component has a row of its own. With d the vector from source to target,
R its length and g = exp(−jR)/R, the fields of moments e and m are

    E  = a·e + b·(e·d)d − c·(d × m),      a = g·(1 − j/R − 1/R²),  c = g·(1 − j/R)/R,
    ηH = a·m + b·(m·d)d + c·(d × e),      b = g·(−1 + 3j/R + 3/R²)/R².

A call to sin or exp would stop LLVM from vectorising, so the phase factor is a polynomial.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numpy.polynomial import Chebyshev, Polynomial

from xnfft._util.types import Array

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
_INLINE: Any = {"forceinline": True, **_OPTIONS}
# Sources for each pass: they stay in the first-level cache, and partial sums stay short.
_TILE = 512
_TARGET_BLOCK = 32
inlined = register_jitable(**_INLINE)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and cache on disk where there is a place to write."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def cos_sin(angle: Any) -> Any:
    """The cosine and the sine, in the precision of the angle. Exists in compiled form only."""
    raise NotImplementedError


def _series(function: Callable[[Array], Array], terms: int, real: type) -> tuple[Any, ...]:
    """Coefficients of the squared number of turns, for a nearly least largest error within half a turn."""
    fit = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), terms - 1, domain=(0, 0.25))
    return tuple(fit.convert(kind=Polynomial).coef.astype(real))


@overload(cos_sin, jit_options=_INLINE)
def _cos_sin_for_precision(angle):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # numba compares the two signatures, annotations included. Typed constants keep single precision single.
    real, terms = (np.float32, 6) if angle == numba.float32 else (np.float64, 10)
    sine = _series(lambda turns: 2 * np.pi * np.sinc(2 * turns), terms, real)
    cosine = _series(lambda turns: np.cos(2 * np.pi * turns), terms + 1, real)
    per_turn = real(0.5 / np.pi)

    def polynomials(angle):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        turns = angle * per_turn
        turns -= np.rint(turns)
        square = turns * turns
        cos, sin = cosine[terms] * square + cosine[terms - 1], sine[terms - 1]
        for n in range(terms - 2, -1, -1):
            cos, sin = cos * square + cosine[n], sin * square + sine[n]
        return cos, sin * turns

    return polynomials


@inlined
def _green(inverse: Any, phase: Any) -> Any:
    """The real and imaginary parts of a, b and c, from 1/R and the phase lag."""
    cos, sin = cos_sin(phase)
    gr, gi, three = cos * inverse, -sin * inverse, np.float32(3)
    cr, ci = (gr + gi * inverse) * inverse, (gi - gr * inverse) * inverse
    inverse_square = inverse * inverse
    return gr + ci, gi - cr, -(gr + three * ci) * inverse_square, (three * cr - gi) * inverse_square, cr, ci


@inlined
def _distance(x: Any, y: Any, z: Any) -> Any:
    """1/R and R."""
    square = x * x + y * y + z * z
    inverse = np.float32(1) / np.sqrt(square)
    return inverse, square * inverse


@inlined
def _along(s: Any, green: Any, x: Any, y: Any, z: Any, v: Any) -> Any:
    """s + a·v + b·(v·d)d, as real and imaginary parts of x, y and z."""
    ar, ai, br, bi = green[0], green[1], green[2], green[3]
    dr, di = v[0] * x + v[2] * y + v[4] * z, v[1] * x + v[3] * y + v[5] * z
    tr, ti = br * dr - bi * di, br * di + bi * dr
    return (
        s[0] + ar * v[0] - ai * v[1] + tr * x,
        s[1] + ar * v[1] + ai * v[0] + ti * x,
        s[2] + ar * v[2] - ai * v[3] + tr * y,
        s[3] + ar * v[3] + ai * v[2] + ti * y,
        s[4] + ar * v[4] - ai * v[5] + tr * z,
        s[5] + ar * v[5] + ai * v[4] + ti * z,
    )


@inlined
def _across(s: Any, green: Any, x: Any, y: Any, z: Any, v: Any) -> Any:
    """s + c·(d × v)."""
    cr, ci = green[4], green[5]
    xr, xi = y * v[4] - z * v[2], y * v[5] - z * v[3]
    yr, yi = z * v[0] - x * v[4], z * v[1] - x * v[5]
    zr, zi = x * v[2] - y * v[0], x * v[3] - y * v[1]
    return (
        s[0] + cr * xr - ci * xi,
        s[1] + cr * xi + ci * xr,
        s[2] + cr * yr - ci * yi,
        s[3] + cr * yi + ci * yr,
        s[4] + cr * zr - ci * zi,
        s[5] + cr * zi + ci * zr,
    )


@inlined
def column(rows: Any, j: Any) -> Any:
    return rows[0, j], rows[1, j], rows[2, j], rows[3, j], rows[4, j], rows[5, j]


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
    target_lags: Array | None = None,
    source_lags: Array | None = None,
) -> None:
    """Add the fields of all sources at the targets from start to stop.

    Points have 3 rows; moments and fields have 6, the real and imaginary parts of x, y and z. numba compiles
    one version for each pattern of None, without the work that it does not need.

    Lags have two rows, ρ and |point|² − ρ², and ρ is zero in one of the two sets. They take ρ out of the phase
    without forming R − ρ, which would cancel the digits of a long distance.
    """
    count, nought = sources.shape[1], sources.dtype.type(0)
    for block in range(start, stop, _TARGET_BLOCK):
        for tile in range(0, count, _TILE):
            for i in range(block, min(block + _TARGET_BLOCK, stop)):
                tx, ty, tz = targets[0, i], targets[1, i], targets[2, i]
                e = h = (nought, nought, nought, nought, nought, nought)
                # Unsigned indices spare the test for a negative one, which would stop vectorisation.
                for j in range(np.uint64(tile), np.uint64(min(tile + _TILE, count))):
                    sx, sy, sz = sources[0, j], sources[1, j], sources[2, j]
                    x, y, z = tx - sx, ty - sy, tz - sz
                    inverse, phase = _distance(x, y, z)
                    if target_lags is not None and source_lags is not None:
                        excess = target_lags[1, i] + source_lags[1, j] - np.float32(2) * (tx * sx + ty * sy + tz * sz)
                        phase = excess / (phase + target_lags[0, i] + source_lags[0, j])
                    green = _green(inverse, phase)
                    if electric is not None:
                        if e_field is not None:
                            e = _along(e, green, x, y, z, column(electric, j))
                        if h_field is not None:
                            h = _across(h, green, x, y, z, column(electric, j))
                    if magnetic is not None:
                        if e_field is not None:
                            e = _across(e, green, -x, -y, -z, column(magnetic, j))
                        if h_field is not None:
                            h = _along(h, green, x, y, z, column(magnetic, j))
                for row in range(6):
                    if e_field is not None:
                        e_field[row, i] += e[row]
                    if h_field is not None:
                        h_field[row, i] += h[row]


@inlined
def _reading(green: Any, x: Any, y: Any, z: Any, weight: Any, own: Any, other: Any) -> Any:
    """weight·(a·own + b·(own·d)d + c·(d × other)), for a complex weight and real moments."""
    dot = own[0] * x + own[1] * y + own[2] * z
    cx, cy, cz = y * other[2] - z * other[1], z * other[0] - x * other[2], x * other[1] - y * other[0]
    ar = weight[0] * own[0] + weight[2] * own[1] + weight[4] * own[2]
    ai = weight[1] * own[0] + weight[3] * own[1] + weight[5] * own[2]
    br, bi = (
        (weight[0] * x + weight[2] * y + weight[4] * z) * dot,
        (weight[1] * x + weight[3] * y + weight[5] * z) * dot,
    )
    cr, ci = weight[0] * cx + weight[2] * cy + weight[4] * cz, weight[1] * cx + weight[3] * cy + weight[5] * cz
    return (
        green[0] * ar - green[1] * ai + green[2] * br - green[3] * bi + green[4] * cr - green[5] * ci,
        green[0] * ai + green[1] * ar + green[2] * bi + green[3] * br + green[4] * ci + green[5] * cr,
    )


@kernel
def fill_rows(
    matrix: Array,
    first_element: Array,
    targets: Array,
    target_electric: Array,
    target_magnetic: Array | None,
    sources: Array,
    weights: Array,
    column_of: Array,
    start: int,
    stop: int,
) -> None:
    """Add rows of the dense matrix.

    Receiving elements are sorted by row; those of a row begin at ``first_element[row]``. ``weights`` has
    six rows, the real electric and magnetic weights of the source elements.
    """
    count = np.uint64(sources.shape[1])
    real, imaginary = np.zeros(count), np.zeros(count)
    for row in range(start, stop):
        for i in range(first_element[row], first_element[row + 1]):
            tx, ty, tz, reads_e = targets[0, i], targets[1, i], targets[2, i], column(target_electric, i)
            reads_h = reads_e if target_magnetic is None else column(target_magnetic, i)
            for j in range(count):
                x, y, z = tx - sources[0, j], ty - sources[1, j], tz - sources[2, j]
                green, moments = _green(*_distance(x, y, z)), column(weights, j)
                re, im = _reading(green, -x, -y, -z, reads_e, moments[:3], moments[3:])
                if target_magnetic is not None:
                    more = _reading(green, x, y, z, reads_h, moments[3:], moments[:3])
                    re, im = re + more[0], im + more[1]
                real[j] += re
                imaginary[j] += im
        for j in range(count):
            matrix[row, column_of[j]] += complex(real[j], imaginary[j])
            real[j] = imaginary[j] = 0


@kernel
def fill_plane_waves(waves: Array, directions: Array, points: Array) -> None:
    """exp(j·direction·point), for directions of shape (direction, 3) and points of shape (3, point)."""
    for i in range(len(directions)):
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        for j in range(np.uint64(points.shape[1])):
            cos, sin = cos_sin(x * points[0, j] + y * points[1, j] + z * points[2, j])
            waves[i, j] = complex(cos, sin)


def split_parts(vectors: Array, real: type) -> Array:
    """Complex vectors of shape (3, point) as the six rows that the kernels take."""
    rows: Array = np.empty((6, vectors.shape[1]), dtype=real)
    rows[0::2], rows[1::2] = vectors.real, vectors.imag
    return rows
