"""The one solver gives the same answer in every space."""

from dataclasses import replace

import numpy as np
import pytest
from physics import FREQUENCY, Antenna, sphere_campaign

import xnfft
from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.budget import Budget
from xnfft._solvers.spaces.banded import Banded
from xnfft._util.resources import limit_threads

ANTENNA = Antenna(seed=3, size=(0.4, 0.3, 0.2))
SOURCES = xnfft.Dipoles(spacing=0.2)
SCANS = {
    "coherent": (None, {"channels": 1}),
    "channels": ("polarization channel", {"count": 60}),
    "magnitudes": ("", {"channels": 1, "radii": (0.9, 2), "count": 110}),
    "tones": ("frequency polarization channel", {"count": 50, "frequency": FREQUENCY * np.array([0.7, 1])}),
}


def in_each_space(ds, monkeypatch):
    options = {"prior": "white", "sources": SOURCES}
    solutions = [ds.nfft.retrieve(engine=engine, **options) for engine in ("dense", "direct")]
    usual = Budget.of
    monkeypatch.setattr(Budget, "of", lambda shape: replace(usual(shape), reduced_rank=0, usual=60, draws=4))
    solutions.append(ds.nfft.retrieve(engine="direct", **options))
    names = [solution.solver.values[0] for solution in solutions]
    assert names == ["default (dense)", "default (reduced basis)", "default (iterative)"]
    return solutions


@pytest.mark.parametrize("name", SCANS)
def test_fit_noise_and_estimate_agree(monkeypatch, name):
    coherent_dims, scan = SCANS[name]
    dense, *others = in_each_space(sphere_campaign(ANTENNA, coherent_dims, snr=60, **scan), monkeypatch)
    for other in others:
        ours, theirs = other.signal.values.ravel(), dense.signal.values.ravel()
        apart = np.linalg.norm(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs) / np.linalg.norm(theirs)
        assert 20 * np.log10(apart + 1e-12) < dense.error_estimate.max()
        np.testing.assert_allclose(other.noise_level, dense.noise_level, atol=0.7)
        np.testing.assert_allclose(other.error_estimate, dense.error_estimate, atol=5)
        assert other.reliable.all()


def test_faults_are_found_alike(monkeypatch):
    ds = sphere_campaign(ANTENNA, "polarization channel", snr=60, count=60)
    ds.magnitude.values[...] *= 10 ** (np.array([0.5, 0, -0.5]) / 20)
    ds.phase.values[...] += [8, -5, -3]
    ds.magnitude.values[0, 20] *= 0.01
    for solution in in_each_space(ds, monkeypatch):
        assert solution.calibrated.item() == "channels outliers"
        np.testing.assert_allclose(solution.channel_phase[0], [8, -5, -3], atol=0.5)
        assert ANTENNA.deviation(solution) < -40


@pytest.mark.parametrize(("rows", "shape"), [(1, (5, 3)), (3, (40, 16)), (4, (900, 1501))])
def test_a_banded_product_is_the_plain_one(rows, shape):
    rng = np.random.default_rng(0)
    matrix, factors = complex_normal(rng, *shape), complex_normal(rng, rows, shape[0])
    with limit_threads(2):
        np.testing.assert_allclose(Banded(matrix).times(factors), factors @ matrix, atol=1e-5 * np.sqrt(shape[0]))
