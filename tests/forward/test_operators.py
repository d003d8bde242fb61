"""Dipole operators against closed forms and against each other."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from physics import ETA, Antenna, frame, hertzian, sphere_campaign, spiral

import xnfft
from xnfft._forward.operators import engines, far_field
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._util.errors import TooLargeError, UnavailableError
from xnfft._util.resources import limit_threads

# Not 2π, so that a lost factor of k or of the wavelength shows.
K = 4.3
ENGINES = ("dense", "direct", "fast")


def complex_normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def error(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def sources_of(kinds, count=40, radius=0.5, seed=0):
    """Two dipoles at each of some points off the origin."""
    rng = np.random.default_rng(seed)
    positions = np.repeat(rng.uniform(-radius, radius, (count, 3)), 2, axis=0) + np.array([0.3, -0.2, 0.1])
    return DipoleSet.single(positions, *(rng.normal(size=positions.shape) if kind in kinds else None for kind in "em"))


def probes(count=150, distance=3.0):
    """Three elements for each sample, in no order, with complex weights for E and H."""
    positions = distance * spiral(3 * count)[0]
    owner = np.random.default_rng(1).permutation(3 * count) % count
    return DipoleSet(positions, complex_normal(2, 3 * count, 3), complex_normal(3, 3 * count, 3), owner, count)


def textbook_fields(sources, coefficients, points):
    """E and ηH, with the magnetic currents by duality."""
    e_total = h_total = 0
    for position, e, m, c in zip(sources.positions, sources.electric, sources.magnetic, coefficients, strict=True):
        e_field, h_field = hertzian(points, position, 4j * np.pi * c * e / (ETA * K), K)
        dual_e, dual_h = hertzian(points, position, 4j * np.pi * c * m / K, K)
        e_total, h_total = e_total + e_field - dual_h, h_total + ETA * h_field + dual_e / ETA
    return np.hstack([e_total, h_total])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kinds", ["e", "m", "em"])
def test_near_fields_are_the_textbook_ones_in_absolute_level(engine, kinds):
    sources, coefficients = sources_of(kinds), complex_normal(0, 80)
    points = spiral(30)[0] * np.geomspace(1.3, 50, 30)[:, None]
    weights = np.tile(np.eye(6), (30, 1))
    receivers = DipoleSet.single(np.repeat(points, 6, axis=0), weights[:, :3], weights[:, 3:])
    ours = (build_operator([sources], receivers, K, Engine(engine)) @ coefficients).reshape(30, 6)
    truth = textbook_fields(sources, coefficients, points)
    assert max(map(error, ours, truth)) < 1e-11


@pytest.mark.parametrize("kinds", ["e", "m", "em"])
def test_far_field_is_the_limit_of_the_textbook_field(kinds):
    sources, coefficients, distance = sources_of(kinds), complex_normal(0, 80), 1e7
    theta, phi = np.linspace(0, np.pi, 7)[:, None], np.linspace(-3, 3, 9)
    radial, *tangents = frame(theta, phi)
    field = textbook_fields(sources, coefficients, distance * radial.reshape(-1, 3))[:, :3].reshape(radial.shape)
    truth = np.sum(np.array(tangents) * field, axis=-1) * distance * np.exp(1j * K * distance)
    assert error(far_field.far_field([sources], coefficients, K, theta, phi), truth) < 1e-6


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-12), ("single", 1e-5)])
@pytest.mark.parametrize("engine", ENGINES[1:])
def test_products_match_the_matrix(engine, precision, limit):
    bases, receivers = [sources_of("em", count=300), sources_of("e", seed=1)], probes()
    matrix = build_operator(bases, receivers, K, Engine("dense"))
    operator = build_operator(bases, receivers, K, Engine(engine, precision))
    x, y = complex_normal(4, matrix.shape[1], 3), complex_normal(5, matrix.shape[0], 3)
    assert (operator @ x).dtype == (operator.H @ y).dtype == Engine(precision=precision).complex
    assert error(operator @ x, matrix @ x) < limit
    assert error(operator.H @ y, matrix.conj().T @ y) < limit
    assert error(operator.T @ y[:, 0], matrix.T @ y[:, 0]) < limit
    assert error(operator @ x[:, 0].real, matrix @ x[:, 0].real) < limit
    assert error(y.conj().T @ (operator @ x), (operator.H @ y).conj().T @ x) < 10 * limit


@pytest.mark.parametrize(("radius", "distance"), [(1, 90), (1, 1e6), (80, 400), (80, 1e4), (5000, 2e4)])
def test_single_precision_keeps_the_phase_of_long_distances(radius, distance):
    sources, receivers = sources_of("em", radius=radius), probes(distance=distance)
    matrix, operator = sources.matrix(receivers, K), sources.operator(receivers, K, Engine("direct", "single"))
    x, y = complex_normal(4, sources.count), complex_normal(5, receivers.count)
    assert error(operator @ x, matrix @ x) < 5e-5
    assert error(operator.H @ y, matrix.conj().T @ y) < 5e-5


def test_threads_change_nothing():
    operator = sources_of("em", count=800).operator(probes(400), K, Engine("direct"))
    vectors = complex_normal(6, 6, operator.shape[1])

    def product(vector, threads=3):
        with limit_threads(threads):
            return operator.H @ (operator @ vector)

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(product, vectors)), [product(vector, 1) for vector in vectors])


@pytest.mark.parametrize("engine", ["auto", *ENGINES])
def test_rows_are_in_the_order_position_polarization_channel(engine):
    ds = sphere_campaign(Antenna(), count=20)
    reference, operator = ds.nfft.operator(engine="dense"), ds.nfft.operator(engine=engine)
    x = complex_normal(7, operator.shape[1])
    one = ds.isel(position=[7], polarization=[1], channel=[2]).nfft.operator(engine=engine)
    assert error(operator @ x, reference @ x) < 1e-12
    assert (operator @ x).reshape(20, 2, 3)[7, 1, 2] == pytest.approx((one @ x)[0])


def shell(count, radius):
    directions, along, _ = spiral(count)
    return DipoleSet.single(radius * directions, along)


def test_auto_chooses_by_size_geometry_and_memory(monkeypatch):
    def choice(sources, receivers, **options):
        return choose_engine([sources], receivers, K, Engine(), **options).name

    assert choice(shell(500, 2), shell(900, 9)) == "dense"
    assert choice(shell(500, 2), shell(900, 9), once=True) == "direct"
    assert choice(shell(8000, 10), shell(20_000, 40)) == "fast"
    # As many points, but too far apart for a pattern to describe them briefly.
    assert choice(shell(8000, 1e4), shell(20_000, 4e4)) == "direct"
    monkeypatch.setattr(engines, "available_memory", lambda: 10**6)
    assert choice(shell(500, 2), shell(900, 9)) == "direct"


def test_hopeless_sizes_are_refused(monkeypatch):
    with pytest.raises(TooLargeError, match="dense matrix"):
        build_operator([shell(300_000, 2)], shell(300_000, 9), K, Engine("dense"))
    monkeypatch.setattr(engines, "_HOPELESS_COST", 1e8)
    with pytest.raises(TooLargeError, match="core-hours"):
        choose_engine([shell(8000, 1e4)], shell(20_000, 4e4), K, Engine())


@pytest.mark.parametrize("engine", ["auto", *ENGINES])
def test_cuda_without_cupy_names_the_fix(engine, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(UnavailableError, match=r"xnfft\[gpu\]"):
        build_operator([sources_of("e")], probes(), K, Engine(engine, device="cuda"))


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in place of each folder stops even a user who may write everywhere.
    shutil.copy(Path(xnfft.__file__).parent / "_forward" / "operators" / "kernels.py", tmp_path)
    (tmp_path / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__" / "below")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    script = (
        "import kernels, numpy as np; waves = np.zeros((1, 1), complex);"
        "kernels.fill_plane_waves(waves, np.ones((1, 3)), np.ones((3, 1))); print(waves[0, 0])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert complex(run.stdout) == pytest.approx(np.exp(3j))
    assert not list(tmp_path.rglob("*.nbi"))
