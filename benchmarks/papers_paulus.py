"""Paulus 2022: Fig. 5.19(a), Fig. 6.6 and Tab. 6.1."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from papers_common import matrix_of, near_deviation, published, samples_of, scrambled

import xnfft
from xnfft import simulate

# No singular value is dropped, as in the dissertation.
WHOLE = {"regularization": -200, "basis": "sources"}


def direct_solution() -> Iterator[list]:
    """Success of `direct` in percent on 200 complex Gaussian problems with n = 10."""
    sizes = np.array([80, 90, 95, 99, 100, 101, 120])
    yield ["m", *sizes]
    study = xnfft.success_rates(["direct"], sizes / 10, trials=200, refine=False)
    yield ["success", *(100 * study.success_rate.values[0])]


def log_periodic(frequencies: np.ndarray, boom: float) -> xr.Dataset:
    """Twelve rods of three dipoles each. A backward wave feeds them, most strongly where they resonate."""
    lengths, wavelengths = 4.6 * 0.93 ** np.arange(12), 299_792_458 / frequencies[:, None]
    x = boom * (0.5 - (lengths - lengths.min()) / np.ptp(lengths))
    feeds = np.exp(-((np.log(2.1 * lengths / wavelengths) / 0.2) ** 2) + 2.4j * np.pi * x / wavelengths)
    y = np.outer(lengths, [-0.3, 0, 0.3]).ravel() * boom / 12
    return simulate.dipole_array(
        frequency=frequencies,
        position=np.column_stack([np.repeat(x, 3), y, 0 * y]),
        direction=(0, 1, 0),
        excitation=np.kron(feeds * (-1) ** np.arange(12), [0.6, 1, 0.6]),
    )


def on_cylinder(frequency: object, count: int, radius: float, height: float) -> xr.Dataset:
    """A spiral, so that any number of positions covers the side evenly."""
    turns, z = 2.399963229728653 * np.arange(count), height * np.linspace(-0.5, 0.5, count)
    outward = np.column_stack([np.cos(turns), np.sin(turns), 0 * z])
    position = radius * outward + np.outer(z, [0, 0, 1]) - [1.8, 0, 0]
    return simulate.trajectory(frequency=frequency, position=position, boresight=-outward)


def sampling_ratio() -> Iterator[list]:
    """Near-field deviation in dB of a log-periodic antenna at 60 MHz, with an L-shaped probe and n = 646."""
    antenna, waves = log_periodic(np.array([60e6]), 12), xnfft.SphericalWaves(7, (0, 0, 0), degree=17)
    check = on_cylinder(60e6, 1000, 30, 100)
    check_matrix, truth = matrix_of(check, waves), samples_of(antenna, check)[0]
    yield ["m/n", "full phase", "(6.15)", "(5.16) with (6.6)"]
    for count in (120, 140, 155, 160, 162, 170, 215, 323):
        scan = simulate.probe_array(on_cylinder(60e6, count, 30, 100), "L", spacing=2.5)
        matrix, samples = matrix_of(scan, waves), samples_of(antenna, scan)[0]
        groups = np.arange(samples.size) // 3
        partial = {"data": scrambled(samples, groups), "groups": groups, "regularization": -200}
        found = [published(matrix, samples, "linearized", **WHOLE), published(matrix, method="linearized", **partial)]
        if count in (162, 215, 323):
            found.append(published(matrix, method="linear-combinations", combinations="6.6", init="optimal", **partial))
        cells = [near_deviation(check_matrix @ x, truth) for x in found]
        yield [f"{samples.size / 646:.3f}", *cells, *[""] * (3 - len(cells))]


def several_frequencies() -> Iterator[list]:
    """The worst near-field deviation in dB of six frequencies, with noise at −100 dB."""
    rng, frequencies = np.random.default_rng(0), np.linspace(35e6, 60e6, 6)
    antenna, scan = log_periodic(frequencies, 4), on_cylinder(frequencies, 500, 20, 70)
    waves = [xnfft.SphericalWaves(2.5, (0, 0, 0), degree=degree) for degree in (6, 6, 7, 7, 8, 8)]
    matrices = {"antenna": [matrix_of(scan, *pair) for pair in zip(waves, frequencies, strict=True)]}
    fits = zip(matrices["antenna"], samples_of(antenna, scan), strict=True)
    unknowns = {"antenna": [np.linalg.lstsq(matrix, samples)[0] for matrix, samples in fits]}

    def drawn_like(array: np.ndarray) -> np.ndarray:
        return rng.normal(size=(*array.shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    for table in (matrices, unknowns):
        table["random"] = [drawn_like(array) for array in table["antenna"]]
    yield ["operators", "sources", "(5.30) alone", "(6.44)", "(6.44) with (6.6)", "(6.49)", "full phase", "`auto`"]
    for kinds in (("antenna", "antenna"), ("random", "random"), ("random", "antenna"), ("antenna", "random")):
        operators = matrices[kinds[0]]
        truth = [matrix @ x for matrix, x in zip(operators, unknowns[kinds[1]], strict=True)]
        samples = np.concatenate([b + 1e-5 * np.std(b) * drawn_like(b) for b in truth])
        groups = np.tile(np.arange(1000), 6)
        partial = {"data": scrambled(samples, groups), "groups": groups}
        descent = partial | WHOLE | {"init": "optimal"}
        found = [
            published(operators, method="scale-invariant", **descent),
            published(operators, method="multi-frequency", equation=11, **descent),
            published(operators, method="multi-frequency", equation=11, combinations="6.6", **descent),
            published(operators, method="linearized", regularization=-200, **partial),
            published(operators, samples, "linearized", **WHOLE),
            published(operators, method="auto", **partial),
        ]
        bounds = np.cumsum([matrix.shape[1] for matrix in operators])[:-1]
        signals = ([matrix @ own for matrix, own in zip(operators, np.split(x, bounds), strict=True)] for x in found)
        yield [*kinds, *(max(map(near_deviation, signal, truth)) for signal in signals)]
