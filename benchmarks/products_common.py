"""What the benchmarks of one product share: scans, a clock, and a tuned NumPy sum. One wavelength is one metre."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

import xnfft
from xnfft._forward.geometry.directions import normalized, tangents_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._util.blas import serial_blas
from xnfft._util.resources import thread_count
from xnfft._util.types import SPEED_OF_LIGHT, Array

K = 2 * np.pi
SPACING = 0.35
_BLOCK_SHAPES = ((16, 1024), (64, 512), (128, 512), (256, 512), (512, 512))


class Case(NamedTuple):
    scan: xr.Dataset
    sources: xnfft.Dipoles


def make_case(surface: xnfft.Box | xnfft.Sphere, positions: Array, normals: Array) -> Case:
    """Two polarizations at each position, and four dipoles at each point of the surface."""
    scan = xnfft.campaign(
        frequency=SPEED_OF_LIGHT,
        position=positions[:, None, None],
        polarization=np.stack(tangents_of(normals), axis=1)[:, :, None],
    )
    return Case(scan, xnfft.Dipoles(surface, spacing=SPACING))


def irregular_sphere(samples: int, unknowns: int, box: bool = False) -> Case:
    """Random directions at 2.25 to 2.75 times the radius of the sources."""
    area, rng = (unknowns / 4 - 0.5) * SPACING**2, np.random.default_rng(0)
    side = SPACING * round(np.sqrt(unknowns / 24))
    radius = np.sqrt(3) / 2 * side if box else np.sqrt(area / (4 * np.pi))
    normals = normalized(rng.normal(size=(samples // 2, 3)))
    positions = normals * radius * rng.uniform(2.25, 2.75, (len(normals), 1))
    return make_case(xnfft.Box([side] * 3) if box else xnfft.Sphere(radius), positions, normals)


def random_vector(size: int) -> Array:
    return np.random.default_rng(size).normal(size=2 * size).view(complex)


def error(ours: Array, truth: Array) -> float:
    return float(np.linalg.norm(ours - truth) / np.linalg.norm(truth))


def best_time(work: Callable[[], object], clock: str, repeats: int = 3) -> float:
    now, times = time.process_time if clock == "cpu" else time.perf_counter, []
    for _ in range(repeats):
        start = now()
        work()
        times.append(now() - start)
    return min(times)


class NumpySum:
    """E from electric and magnetic dipoles, in single precision and in blocks that stay in the cache.

    It uses real arrays, NumPy's vectorised sine and cosine, buffers that are allocated once, and as many threads as
    the product does. Expanding d = target − source leaves BLAS every sum over sources. With ``merged``, dipoles and
    samples that share a position share their work, as in the direct engine.
    """

    def __init__(self, sources: DipoleSet, receivers: DipoleSet, merged: bool) -> None:
        self._sources, self._receivers, self._merged = sources, receivers, merged
        self._s, self._t = (K * (d.points if merged else d.positions) for d in (sources, receivers))
        self.block = _BLOCK_SHAPES[0]

    def tune(self, x: Array, clock: str) -> None:
        """Take the quickest shape of block."""
        left, right, columns = self._tables(x)
        left, right, columns = left[: 512 * thread_count()], right[:, :5120], [own[:5120] for own in columns]

        def trial(block: tuple[int, int]) -> float:
            self.block = block
            return best_time(lambda: self._all_sums(left, right, columns), clock)

        self.block = min(_BLOCK_SHAPES, key=trial)

    def __call__(self, x: Array) -> Array:
        t, sums = self._t, self._all_sums(*self._tables(x))
        a_e, b_e, b_se, b_outer, b_sse, c_m, c_sm = np.split(sums, [3, 6, 7, 16, 19, 22], axis=1)
        along = t * (np.sum(t * b_e, axis=1, keepdims=True) - b_se) - np.einsum(
            "tij,tj->ti", b_outer.reshape(-1, 3, 3), t
        )
        field = a_e + along + b_sse - np.cross(t, c_m) + c_sm
        return K * np.sum((field[self._receivers.point_of] if self._merged else field) * self._receivers.electric, 1)

    def _tables(self, x: Array) -> tuple[Array, Array, list[Array]]:
        """Two factors of the squared distances, and the columns to sum with a, b and c of the kernel's formula."""
        s, t, dipoles = self._s, self._t, self._sources
        e, m = (v.T for v in (dipoles.moments(x) if self._merged else (x * dipoles.electric.T, x * dipoles.magnetic.T)))
        se = np.sum(s * e, axis=1, keepdims=True)
        for_b = np.hstack([e, se, (s[:, :, None] * e[:, None]).reshape(-1, 9), s * se])
        for_c = np.hstack([m, np.cross(s, m)])
        left = np.column_stack([t, np.sum(t * t, axis=1), np.ones(len(t))]).astype(np.float32)
        right = np.vstack([-2 * s.T, np.ones(len(s)), np.sum(s * s, axis=1)]).astype(np.float32, order="C")
        return left, right, [np.ascontiguousarray(own, np.complex64).view(np.float32) for own in (e, for_b, for_c)]

    def _all_sums(self, left: Array, right: Array, columns: list[Array]) -> Array:
        blocks = np.split(left, range(self.block[0], len(left), self.block[0]))
        with serial_blas():
            return np.vstack(list(in_order(lambda rows: self._sums(rows, right, columns), blocks)))

    def _sums(self, left: Array, right: Array, columns: list[Array]) -> Array:
        rows, width = len(left), self.block[1]
        space = np.empty(6 * rows * width, np.float32)
        totals = [np.zeros((2 * rows, own.shape[1]), np.float32) for own in columns]
        for start in range(0, right.shape[1], width):
            tile = right[:, start : start + width]
            buffers = space[: 6 * rows * tile.shape[1]].reshape(6, rows, -1)
            distance, inverse, g, c = buffers[0], buffers[1], buffers[2:4], buffers[4:]
            np.sqrt(np.matmul(left, tile, out=distance), out=distance)
            np.reciprocal(distance, out=inverse)
            # The second plane of each pair holds minus the imaginary part.
            np.cos(distance, out=g[0])
            np.sin(distance, out=g[1])
            g *= inverse
            np.multiply(g[::-1], inverse, out=c)
            np.subtract(g[0], c[0], out=c[0])
            c[1] += g[1]
            c *= inverse
            totals[2] += c.reshape(2 * rows, -1) @ columns[2][start : start + width]
            g[0] -= c[1]
            g[1] += c[0]
            totals[0] += g.reshape(2 * rows, -1) @ columns[0][start : start + width]
            c += c
            g[0] -= c[1]
            g[1] += c[0]
            inverse *= inverse
            g *= inverse
            totals[1] -= g.reshape(2 * rows, -1) @ columns[1][start : start + width]
        sums = np.hstack(totals).view(np.complex64)
        return sums[:rows] - 1j * sums[rows:]
