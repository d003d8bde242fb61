"""The fast engine against the direct sum, which test_operators.py ties to closed forms. One wavelength is one metre."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from physics import spiral
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_info

import xnfft
from xnfft._forward.operators import dipole_far_field
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.direct import DirectSum
from xnfft._forward.operators.fast import field_sum, schedule
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.planar import PlanarSum
from xnfft._forward.operators.fast.series import FourierSeries
from xnfft._forward.operators.fast.spherical import SphericalSum
from xnfft._util.errors import TooLargeError
from xnfft._util.resources import limit_threads

K = 2 * np.pi
CENTER = np.array([3.0, -2.0, 1.0])


@pytest.fixture
def eager(monkeypatch):
    """Take a fast route even for a small problem, and keep it even if its error is too large."""
    monkeypatch.setattr(schedule, "PAIR_COST", 100.0)
    monkeypatch.setattr(field_sum, "PAIR_COST", 100.0)
    monkeypatch.setattr(field_sum, "_sampled_error", lambda *arguments: 0.0)


def complex_normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def error(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def antenna(*size, kind="both"):
    surface = xnfft.Box(size, CENTER) if len(size) == 3 else xnfft.Sphere(size[0], CENTER)
    return xnfft.Dipoles(surface, kind, spacing=0.35)._part(K, None).basis


def scan(points, probe=False):
    """Complex polarizations; a probe also reads H, and has two elements for each sample."""
    count = len(points)
    if not probe:
        return DipoleSet.single(CENTER + points, complex_normal(1, count, 3))
    weights = complex_normal(1, 2, count, 3)
    return DipoleSet(CENTER + points, *weights, np.arange(count) % (count // 2), count // 2)


def sphere(radius, jitter=0.0, count=2000):
    points = spiral(count)[0] * radius * (1 + jitter * np.random.default_rng(2).uniform(-1, 1, (count, 1)))
    return np.vstack([points, radius * np.eye(3), -radius * np.eye(3)])


def plane(width, height, jitter=0.0, count=50):
    line = np.linspace(-width / 2, width / 2, count)
    points = np.stack(np.broadcast_arrays(line[:, None] + 0.4, 0.8 * line, height), axis=-1).reshape(-1, 3)
    return points + jitter * np.random.default_rng(3).uniform(-1, 1, points.shape)


def helix(radii, length, count=3000):
    steps = np.linspace(0, 1, count)
    radius = np.geomspace(*radii, count)
    return np.stack([radius * np.cos(500 * steps), radius * np.sin(500 * steps), length * (steps - 0.5)], axis=1)


def turned(*sets):
    turn = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()
    return [DipoleSet(s.positions @ turn, s.electric @ turn, s.magnetic @ turn, s.owner, s.count) for s in sets]


CASES = {
    "sphere": (SphericalSum, lambda: (antenna(3, 4, 2), scan(sphere(9)))),
    "irregular sphere": (SphericalSum, lambda: (antenna(2.5), scan(sphere(8, 0.3), probe=True))),
    "distant sphere": (SphericalSum, lambda: (antenna(2.5), scan(sphere(1e5, 0.5)))),
    "two spheres": (SphericalSum, lambda: (antenna(3, 3, 3), scan(np.vstack([sphere(6), sphere(20)])))),
    "close cylinder": (SphericalSum, lambda: (antenna(1, 1, 30), scan(helix((2, 2), 40)))),
    "drone": (SphericalSum, lambda: (antenna(4, 0, 9, kind="magnetic"), scan(helix((3, 300), 10)))),
    "plane": (PlanarSum, lambda: (antenna(14, 11, 0), scan(plane(24, 3)))),
    "three planes": (
        PlanarSum,
        lambda: (antenna(14, 11, 0), scan(np.vstack([plane(24, h, count=30) for h in (3, 4, 25)]))),
    ),
    "close plane": (PlanarSum, lambda: (antenna(14, 11, 0), scan(plane(16, 1)))),
    "rough plane below": (PlanarSum, lambda: (antenna(16, 16, 0), scan(plane(20, -3, 0.03), probe=True))),
    "plane and shallow box": (PlanarSum, lambda: (antenna(14, 11, 0.2), scan(plane(20, 3)))),
    "tilted plane": (PlanarSum, lambda: turned(antenna(14, 11, 0), scan(plane(24, 3)))),
}


def check(case, engine):
    route, build = CASES[case]
    sources, receivers = build()
    fast, direct = (sources.operator(receivers, K, own) for own in (engine, Engine("direct")))
    assert isinstance(fast.fields.route, route)
    x, y = complex_normal(4, sources.count), complex_normal(5, receivers.count)
    forward, adjoint = fast @ x, fast.H @ y
    assert forward.dtype == adjoint.dtype == engine.complex
    assert error(forward, direct @ x) < engine.accuracy / 2
    assert error(adjoint, direct.H @ y) < engine.accuracy / 2
    mismatch = abs(np.vdot(y, forward) - np.vdot(adjoint, x)) / np.linalg.norm(forward)
    assert mismatch < (1e-12 if engine.precision == "double" else 5e-5)
    return fast, direct


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_accuracy_and_adjoint(eager, case, precision):
    check(case, Engine("fast", precision))


@pytest.mark.parametrize("case", ["irregular sphere", "plane"])
@pytest.mark.parametrize("accuracy", [0.5, 1e-2, 1e-7, 1e-10])
def test_other_accuracies(eager, case, accuracy):
    check(case, Engine("fast", accuracy=accuracy))


@pytest.mark.parametrize("case", ["sphere", "close cylinder", "plane"])
def test_outermost_columns_and_rows_are_accurate_too(eager, case):
    fast, direct = check(case, Engine("fast"))
    for ours, truth in ((fast, direct), (fast.H, direct.H)):
        units = np.zeros((ours.shape[1], 2))
        units[0, 0] = units[-1, 1] = 1
        assert max(map(error, (ours @ units).T, (truth @ units).T)) < 1e-4


def test_a_close_scan_mixes_levels_and_the_direct_sum(eager):
    sources, receivers = CASES["close cylinder"][1]()
    root = field_sum.Cluster(K * sources.points.T, Accuracy.of(Engine()))
    made = schedule.make_schedule(root, K * receivers.points, 3)
    assert made.near
    assert len(made.waves) > len(made.roots)
    covered = np.zeros((len(sources.points), len(receivers.points)), np.int8)
    for members, targets in [*((waves.cluster.members, waves.targets) for waves in made.waves), *made.near]:
        covered[np.ix_(members, targets)] += 1
    assert (covered == 1).all()


def test_a_route_that_misses_the_accuracy_is_not_used(monkeypatch):
    sources, receivers = antenna(3, 4, 2), scan(sphere(9, count=20_000))
    assert isinstance(sources.operator(receivers, K, Engine("fast")).fields.route, SphericalSum)
    monkeypatch.setattr(Accuracy, "degree", lambda self, radius: int(radius) + 1)
    assert isinstance(sources.operator(receivers, K, Engine("fast")).fields, DirectSum)


def test_too_little_memory_is_refused(eager, monkeypatch):
    monkeypatch.setattr("xnfft._util.resources.available_memory", lambda device: 10**5)
    with pytest.raises(TooLargeError, match="fast engine"):
        DipoleSet.single(*spiral(900)[:2]).operator(scan(sphere(20)), K, Engine("fast"))


@pytest.mark.parametrize("case", ["close cylinder", "plane"])
def test_threads_and_pickling_change_nothing(eager, case):
    sources, receivers = CASES[case][1]()
    operator, pools = sources.operator(receivers, K, Engine("fast")), threadpool_info()
    vectors = complex_normal(6, 3, sources.count)

    def product(vector, threads=2, operator=operator):
        with limit_threads(threads):
            return operator.rmatvec(operator @ vector)

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(product, vectors))
    copy = pickle.loads(pickle.dumps(operator))
    assert error(np.array(together), np.array([product(vector, 1, copy) for vector in vectors])) < 1e-13
    assert threadpool_info() == pools


@pytest.mark.parametrize("size", [(3, 4, 2), (9, 6, 0), (0, 5, 7)])
def test_far_field_by_nuffts_is_the_plain_sum(size, monkeypatch):
    sources, directions = antenna(*size), sphere(1.0, count=500)
    coefficients = complex_normal(7, sources.count, 3) * [1, 1e-9, 0]
    plain = sources.far_field(coefficients, K, directions)
    monkeypatch.setattr(dipole_far_field, "_PAIR_COSTS", (1e9, 1e9))
    ours = sources.far_field(coefficients, K, directions)
    assert 0 < error(ours[..., 0], plain[..., 0]) < 1e-8
    assert error(ours[..., 1], plain[..., 1]) < 1e-8
    assert not ours[..., 2].any()


@pytest.mark.parametrize("counts", [(1, 3), (21, 34)])
def test_fourier_series_and_its_transpose(counts):
    angles = np.random.default_rng(8).uniform(-4, 4, (2, 50))
    first, second = (np.exp(1j * np.outer(x, np.arange(n) - n // 2)) for x, n in zip(angles, counts, strict=True))
    series = FourierSeries(counts, angles, Accuracy(1e-12, np.float64))
    coefficients, values = complex_normal(9, *counts, 2), complex_normal(10, 50, 2)
    assert error(series.forward(coefficients), np.einsum("pa,pb,abc->pc", first, second, coefficients)) < 1e-11
    assert error(series.transposed(values), np.einsum("pa,pb,pc->abc", first, second, values)) < 1e-11
