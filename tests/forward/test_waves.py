"""Spherical waves against Hansen's pattern functions, dipole fields and adjoint identities."""

import numpy as np
import pytest
from physics import ETA, Antenna, frame, spiral
from scipy.special import sph_legendre_p

import xnfft
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.wave_set import WaveSet, expand_in_waves
from xnfft._forward.probes.receivers import field_receivers

K = 2 * np.pi


def random_complex(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def relative(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def hansen_pattern(s, m, n, theta, phi):
    """K_smn in exp(−iωt), in Cartesian components."""
    value, slope = np.sqrt(2 * np.pi) * (-1) ** m * sph_legendre_p(n, abs(m), theta, diff_n=1)
    common = np.sqrt(2 / (n * (n + 1))) * (-1.0 if m > 0 else 1.0) ** m * np.exp(1j * m * phi) * (-1j) ** (n % 4)
    over_sine = 1j * m * value / np.sin(theta)
    components = (-1j * over_sine, 1j * slope) if s == 1 else (slope, over_sine)
    return sum((common * c)[:, None] * unit for c, unit in zip(components, frame(theta, phi)[1:], strict=True))


@pytest.mark.parametrize(
    ("degree", "count", "modes"),
    [
        (4, 50, [(s, m, n) for s in (1, 2) for n in range(1, 5) for m in range(-n, n + 1)]),
        (300, 4000, [(1, -299, 300), (2, 151, 300)]),
    ],
)
def test_the_stored_order_and_normalisation_are_hansens(degree, count, modes):
    rng, waves = np.random.default_rng(0), WaveSet(np.zeros(3), 1.0, degree)
    theta, phi = rng.uniform(0.01, 3.13, count), rng.uniform(0, 7, count)
    coefficients = np.zeros((waves.size, len(modes)))
    for column, (s, m, n) in enumerate(modes):
        index = 2 * (n * (n + 1) + m - 1) + s - 1
        coefficients[index, column] = 1
        assert [labels[index] for labels in waves.modes] == [s, m, n]
    truth = np.stack([hansen_pattern(*mode, theta, phi).conj() for mode in modes], axis=-1) / np.sqrt(4 * np.pi)
    assert relative(waves.far_field(coefficients, K, frame(theta, phi)[0]), truth) < 1e-10


def as_dipoles(antenna):
    dipoles = DipoleSet.single(np.repeat(antenna.positions, 3, axis=0), np.tile(np.eye(3), (len(antenna.moments), 1)))
    return dipoles, -1j * ETA * K / (4 * np.pi) * antenna.moments.reshape(-1)


@pytest.mark.parametrize("center", [(0, 0, 0), (0.4, 0.3, -0.5)])
def test_an_expansion_gives_e_and_h_of_the_antenna(center):
    antenna = Antenna()
    dipoles, moments = as_dipoles(antenna)
    waves, q = expand_in_waves([dipoles], moments, K, center, 22)
    points = center + 4 * np.vstack([spiral(20)[0], [[0, 0, 1], [0, 0, -1]]])
    e, h = antenna.near(points)
    assert relative(waves.matrix(field_receivers(points), K) @ q, np.hstack([e, ETA * h]).reshape(-1)) < 1e-8
    moved, shifted = expand_in_waves([waves], q, K, (0.1, 0, 0))
    assert np.linalg.norm(shifted) == pytest.approx(np.linalg.norm(q))
    directions = spiral(30)[0]
    truth = dipoles.far_field(moments[:, None], K, directions)
    assert relative(moved.far_field(shifted[:, None], K, directions), truth) < 1e-8


@pytest.mark.parametrize(("size", "distance"), [((38, 38, 38), 52), ((0.5, 0.5, 0.5), 2)])
def test_degree_300_is_stable_for_large_and_small_antennas(size, distance):
    antenna = Antenna(size=size, center=np.array(size) / 3, count=3)
    dipoles, moments = as_dipoles(antenna)
    waves, q = expand_in_waves([dipoles], moments, K, (0, 0, 0), 300)
    points = distance * spiral(12)[0]
    e, h = antenna.near(points)
    fields = waves.operator(field_receivers(points), K, Engine("direct")) @ q
    assert relative(fields, np.hstack([e, ETA * h]).reshape(-1)) < 1e-8


@pytest.mark.parametrize("engine", [Engine("direct"), Engine("fast"), Engine("fast", accuracy=1e-8)])
@pytest.mark.parametrize("spread", [0, 6])
def test_operators_match_the_matrix_and_have_exact_adjoints(engine, spread):
    rng, waves = np.random.default_rng(1), WaveSet(np.array([0.2, -0.1, 0.3]), 1.5, 12)
    points = waves.center + spiral(90)[0] * (2 + spread * rng.random((90, 1)))
    receivers = DipoleSet(points, random_complex(rng, 90, 3), random_complex(rng, 90, 3), np.arange(90) % 40, 40)
    operator, matrix = waves.operator(receivers, K, engine), waves.matrix(receivers, K)
    x, y = random_complex(rng, waves.size), random_complex(rng, 40)
    assert relative(operator @ x, matrix @ x) < (engine.accuracy if engine.name == "fast" else 1e-12)
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-11)


def test_a_size_that_is_no_full_set_is_refused():
    assert WaveSet.with_size(30, np.zeros(3), 1.0).degree == 3
    with pytest.raises(xnfft.InputError, match="no full set"):
        WaveSet.with_size(32, np.zeros(3), 1.0)
