"""Positioner grids with the default options and the verdict, each beside its textbook transform in NumPy.

    python benchmarks/grids.py [ROW ...]

By default all rows but "sweep", "command" and "largest", which take minutes. Each row runs in a fresh process,
after a small retrieval that loads the compiled kernels. Lengths are in wavelengths.
The exit status is 1 if a target is missed.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import grids_textbook as textbook
import numpy as np
import xarray as xr
from scipy.signal import fftconvolve

import xnfft
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.far_field import far_field
from xnfft._util.types import SPEED_OF_LIGHT, Array

K = 2 * np.pi
SNR = 60.0
PROJECTIONS = 300


class Case(NamedTuple):
    """A campaign, the directions in radians with the true pattern at its last frequency, and the baseline's pattern."""

    campaign: xr.Dataset
    theta: Array
    phi: Array
    truth: Array
    baseline: Callable[[], Array]
    coherent: bool = True


def noisy(signal: Array, rng: np.random.Generator, snr: float = SNR) -> Array:
    noise = rng.normal(size=2 * signal.size).view(complex).reshape(signal.shape) / np.sqrt(2)
    return signal + noise * np.abs(signal).max() * 10 ** (-snr / 20)


def huygens(points: Array, along: int, across: int) -> DipoleSet:
    return DipoleSet.single(points, *(np.tile(np.eye(3)[axis], (len(points), 1)) for axis in (along, across)))


def feeds_of(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """Tapered to half at the edges, with random errors of a tenth."""
    taper = np.outer(*(1 - 0.5 * np.linspace(-1, 1, count) ** 2 for count in (rows, columns)))
    return taper * (1 + 0.1 * rng.normal(size=(rows, 2 * columns)).view(complex))


def read(antenna: DipoleSet, feeds: Array, positions: Array, polarizations: Array, k: float = K) -> Array:
    positions, polarizations = np.broadcast_arrays(positions, polarizations)
    probes = DipoleSet.single(positions.reshape(-1, 3), polarizations.reshape(-1, 3))
    return (antenna.operator(probes, k, Engine("direct")) @ feeds.ravel()).reshape(positions.shape[:-1])


def campaign_of(positions: Array, polarizations: Array, size: Any, center: Any = (0, 0, 0), **more: Any) -> xr.Dataset:
    more.setdefault("frequency", SPEED_OF_LIGHT)
    position, polarization = positions.reshape(-1, 1, 1, 3), polarizations.reshape(-1, 2, 1, 3)
    return xnfft.campaign(position=position, polarization=polarization, aut_size=size, aut_center=center, **more)


def sphere(patch: tuple[int, int] | None = None) -> Case:
    """A 10 × 10 array, off the centre of a grid of 2.25°. The phase is kept within patches of θ × φ positions."""
    rng, center, line = np.random.default_rng(0), np.array([0, -1.5, -0.1]), 1.05 * (np.arange(10) - 4.5)
    antenna = huygens(center + np.stack(np.broadcast_arrays(line[:, None], line, 0.0), -1).reshape(-1, 3), 0, 1)
    feeds, rings = feeds_of(10, 10, rng), np.radians(np.linspace(0, 180, 81))
    radial, *tangents = spherical_frame(rings[:, None], np.radians(2.25 * np.arange(160)))
    polarizations = np.stack(tangents, axis=2)
    signal = noisy(read(antenna, feeds, 40 * radial[:, :, None], polarizations), rng, 70)
    ring, meridian = np.indices(radial.shape[:2])
    groups = 0 * ring if patch is None else ring // patch[0] * (160 // patch[1]) + meridian // patch[1]
    if patch is not None:
        signal *= np.exp(2j * np.pi * rng.random(groups.max() + 1))[groups, None]
    campaign = campaign_of(40 * radial, polarizations, (10.4, 10.2, 0.7), center, signal=signal.reshape(-1, 2, 1))
    if patch is not None:
        campaign["coherence_group"] = "position", groups.ravel()
    theta, phi = np.radians(np.arange(0.0, 181, 3)), np.radians(np.arange(0.0, 360, 3))

    def baseline() -> Array:
        waves = textbook.Sphere(rings, 160, 40.0, K, degree=64)
        samples = signal if patch is None else textbook.sphere_with_groups(waves, signal, groups, PROJECTIONS)
        return waves.pattern(samples, theta, phi)

    truth = far_field([antenna], feeds.ravel(), K, theta[:, None], phi)
    return Case(campaign, theta, phi, truth, baseline, patch is None)


def cylinder() -> Case:
    """A column of 3 × 24 elements in a box of 1 × 3 × 20, within 180 × 101 positions at a radius of 8."""
    rng, heights = np.random.default_rng(0), 0.5 * (np.arange(101) - 50)
    y, z = 0.9 * np.arange(-1, 2)[:, None], 0.8 * (np.arange(24) - 11.5)
    antenna = huygens(np.stack(np.broadcast_arrays(0.3, y, z), -1).reshape(-1, 3), 1, 2)
    feeds = feeds_of(3, 24, rng)
    radial, down, azimuthal = spherical_frame(np.pi / 2, np.radians(2.0 * np.arange(180))[:, None] + 0 * heights)
    positions, polarizations = 8 * radial - heights[:, None] * down, np.stack([-down, azimuthal], axis=2)
    signal = noisy(read(antenna, feeds, positions[:, :, None], polarizations), rng)
    theta, phi = np.radians(np.arange(20.0, 161)), np.radians(np.arange(0.0, 360, 5))
    campaign = campaign_of(positions, polarizations, (1, 3, 20), signal=signal.reshape(-1, 2, 1))
    baseline = partial(textbook.cylinder, signal, heights, 8.0, K, 20, theta, phi)
    return Case(campaign, theta, phi, far_field([antenna], feeds.ravel(), K, theta[:, None], phi), baseline)


def plane(count: int = 101, width: int = 15, heights: tuple[float, ...] = (5.0,), frequencies: int = 1) -> Case:
    """An aperture of Huygens elements at half a wavelength. A sweep runs from 0.8 of the frequency up to it.

    Two planes are given as magnitudes.
    """
    rng, elements = np.random.default_rng(0), 2 * width - 1
    line, sources, offsets = (0.5 * (np.arange(n) - n // 2) for n in (count, elements, count + elements - 1))
    feeds = feeds_of(elements, elements, rng) * np.exp(-1j * K * np.sin(np.radians(2)) * sources[:, None])
    wavenumbers = K * np.linspace(1, 0.8, frequencies)[::-1]

    def lattice(line: Array, height: float) -> Array:
        return np.stack(np.broadcast_arrays(line[:, None], line, height), axis=-1)

    def field(k: float, height: float) -> Array:
        element = read(
            huygens(np.zeros((1, 3)), 0, 1), np.ones(1), lattice(offsets, height)[:, :, None], np.eye(3)[:2], k
        )
        return fftconvolve(element, feeds[..., None], "valid", axes=(0, 1))

    signal = np.array([noisy(np.array([field(k, height) for height in heights]), rng) for k in wavenumbers])
    flat = signal.reshape(frequencies, -1, 2, 1)
    samples = {"signal": flat} if len(heights) == 1 else {"magnitude": np.abs(flat)}
    positions, frequency = np.array([lattice(line, height) for height in heights]), SPEED_OF_LIGHT * wavenumbers / K
    campaign = campaign_of(positions, np.eye(3)[:2], (width, width, 0), frequency=frequency, **samples)
    theta, phi = np.radians(np.r_[np.arange(0, 6, 7.5 / width), 6:85]), np.radians(np.arange(0.0, 360, 15))
    truth = far_field([huygens(lattice(sources, 0.0).reshape(-1, 3), 0, 1)], feeds.ravel(), K, theta[:, None], phi)

    def baseline() -> Array:
        for k, planes in zip(wavenumbers, signal, strict=True):
            first = (
                planes[0]
                if len(heights) == 1
                else textbook.two_planes(abs(planes), line, heights, k, width, PROJECTIONS)
            )
            pattern = textbook.plane(first, line, heights[0], k, theta, phi)
        return pattern

    return Case(campaign, theta, phi, truth, baseline, len(heights) == 1)


class Row(NamedTuple):
    """A case, and its targets: seconds, GB, and the multiple of the baseline's time."""

    case: Callable[[], Case]
    seconds: float
    memory: float = np.inf
    multiple: float = np.inf


ROWS = {
    "sphere": Row(sphere, 2, multiple=5),
    "cuts": Row(partial(sphere, (81, 1)), 6),
    "patches": Row(partial(sphere, (4, 4)), 25),
    "plane": Row(plane, 1),
    "magnitudes": Row(partial(plane, heights=(5.0, 15.0)), 30),
    "cylinder": Row(cylinder, 2),
    "sweep": Row(partial(plane, frequencies=201), 120, 2),
    "command": Row(partial(plane, frequencies=201), 120, 2),
    "largest": Row(partial(plane, 1801, 300, (20.0,)), 600, 12),
}
SLOW = ("sweep", "command", "largest")


def deviation(pattern: Array, case: Case, valid: Array) -> float:
    """The largest in the valid region, relative to the peak, in dB (Paulus 4.15)."""
    pattern, truth = pattern[:, valid], case.truth[:, valid]
    scale = 1 if case.coherent else np.vdot(pattern, truth) / np.vdot(pattern, pattern)
    return float(20 * np.log10(np.abs(scale * pattern - truth).max() / np.abs(truth).max()))


def by_command(campaign: xr.Dataset, folder: Path) -> xr.Dataset:
    campaign.nfft.to_netcdf(folder / "sweep.nc")
    command = "retrieve", folder / "sweep.nc", "-o", folder / "solution.nc"
    subprocess.run([sys.executable, "-m", "xnfft", *command], check=True, stdout=subprocess.DEVNULL)
    return xnfft.open_dataset(folder / "solution.nc")


def warm_up() -> None:
    plane(61, 9).campaign.nfft.retrieve()


def run(name: str) -> bool:
    warnings.simplefilter("ignore")
    warm_up()
    row = ROWS[name]
    case, start, processor = row.case(), time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        solution = by_command(case.campaign, Path(folder)) if name == "command" else case.campaign.nfft.retrieve()
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    usage = resource.getrusage(resource.RUSAGE_CHILDREN if name == "command" else resource.RUSAGE_SELF)
    memory = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    processor += (usage.ru_utime + usage.ru_stime) * (name == "command")
    last = solution.isel(frequency=[-1])
    pattern = last.nfft.far_field(theta=np.degrees(case.theta), phi=np.degrees(case.phi))
    ours = deviation(np.array([pattern.e_theta.values[0], pattern.e_phi.values[0]]), case, pattern.valid.values[0])
    start = time.perf_counter()
    theirs, baseline = deviation(case.baseline(), case, pattern.valid.values[0]), time.perf_counter() - start
    met = seconds <= min(row.seconds, row.multiple * baseline) and memory <= row.memory
    print(
        f"{name:11}{last.engine.item():7}{seconds:7.1f}{row.seconds:7g}{processor:7.1f}{memory:7.2f}{ours:10.1f}"
        f"{last.error_estimate.item():9.1f}{baseline:11.2f}{theirs:10.1f}  {'met' if met else 'missed'}"
        f"{'' if solution.reliable.all() else ', not reliable'}",
        flush=True,
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    rows = parser.parse_args().rows or [name for name in ROWS if name not in SLOW]
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    print("row        engine       s target  CPU s     GB  error dB estimate textbook s  error dB", flush=True)
    met = []
    for name in rows:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            met.append(pool.submit(run, name).result())
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
