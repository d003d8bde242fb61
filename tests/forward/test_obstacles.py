"""Echo suppression against the Mie series."""

import numpy as np
import pytest
from physics import FREQUENCY, Antenna, frame, hertzian, sphere_campaign, spiral
from scipy.special import lpmv, spherical_jn, spherical_yn

import xnfft
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.far_field import far_field
from xnfft._forward.sources.conductors import Conductors
from xnfft._forward.sources.layout import lay_out

K = 2 * np.pi
ANTENNA = Antenna(size=(0.5, 0.4, 0.3), center=(0, 0, -0.5), count=4)
BALL = xnfft.Sphere(0.4, (0.5, 0, 1.1))
WAVES = xnfft.SphericalWaves(degree=6)


def mie(radius, theta, phi):
    """The far field that a conducting sphere scatters of E = x·exp(−jkz) (Bohren and Huffman, 4.74, conjugated)."""
    x, n = K * radius, np.arange(1, int(K * radius) + 20)[:, None]
    j, dj = spherical_jn(n, x), spherical_jn(n, x, True)
    h, dh = j + 1j * spherical_yn(n, x), dj + 1j * spherical_yn(n, x, True)
    a, b, weight = (j + x * dj) / (h + x * dh), j / h, (2 * n + 1) / (n * (n + 1))
    pi, before = (-lpmv(1, degree, np.cos(theta)) / np.sin(theta) for degree in (n, n - 1))
    tau = n * np.cos(theta) * pi - (n + 1) * before
    first, second = np.sum(weight * (a * pi + b * tau), axis=0), np.sum(weight * (a * tau + b * pi), axis=0)
    return np.conj(np.array([np.cos(phi) * second, -np.sin(phi) * first]) / (-1j * K))


def mie_deviation(surface, radius):
    conductors = Conductors([xnfft.Obstacle(surface, pec=True)], K, np.array([[0, 0, -1e3]]))
    incident = conductors.tests.electric[:, 0] * np.exp(-1j * K * conductors.tests.positions[:, 2])
    theta, phi = np.linspace(0.01, 3.13, 200), np.linspace(0, 40, 200)
    ours, truth = far_field(conductors.sources, conductors.response @ incident, K, theta, phi), mie(radius, theta, phi)
    return 20 * np.log10(abs(ours - truth).max() / abs(truth).max())


# The second is the first inner resonance of the sphere.
@pytest.mark.parametrize("radius", [0.05, 2.7437 / K, 1.0])
def test_a_conducting_sphere_scatters_as_the_mie_series(radius):
    assert mie_deviation(xnfft.Sphere(radius), radius) < -50


def test_a_sphere_as_an_ellipsoid_or_a_fine_mesh_does_too():
    assert mie_deviation(xnfft.Ellipsoid([0.6] * 3), 0.6) < -50
    assert mie_deviation(xnfft.ConvexHull(0.6 * spiral(8000)[0]), 0.6) < -45


def test_the_tangential_field_vanishes_on_a_slender_ellipsoid():
    radii, lamp = np.array([1.5, 0.4, 0.4]), np.array([0.5, 0.2, -2.5])
    conductors = Conductors([xnfft.Obstacle(xnfft.Ellipsoid(radii), pec=True)], K, lamp[None])
    tests, points = conductors.tests, radii * spiral(300)[0]
    induced = conductors.response @ np.sum(hertzian(tests.positions, lamp, [1, 1j, 0], K)[0] * tests.electric, axis=1)
    along = np.cross(points / radii**2, [0.3, 0.5, 0.8])
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    incident = np.sum(hertzian(points, lamp, [1, 1j, 0], K)[0] * along, axis=1)
    total = incident + conductors.sources[0].matrix(DipoleSet.single(points, along), K) @ induced
    assert np.linalg.norm(total) < 0.03 * np.linalg.norm(incident)


class Echoing:
    """The antenna beside the ball, whose echo is that of textbook dipoles which meet the boundary condition."""

    size, center = ANTENNA.size, ANTENNA.center

    def __init__(self):
        radial, *tangents = spiral(70)
        self.places, self.moments = np.tile(BALL.center + 0.5 * BALL.radius * radial, (2, 1)), np.vstack(tangents)
        radial, *tangents = spiral(200)
        skin = BALL.center + BALL.radius * radial
        matrix = np.einsum("spa,tpa->tps", self.fields(skin), tangents).reshape(400, -1)
        self.weights = np.linalg.lstsq(matrix, -np.sum(ANTENNA.near(skin)[0] * tangents, axis=-1).reshape(-1))[0]

    def fields(self, points):
        return np.array([hertzian(points, *pair, K)[0] for pair in zip(self.places, self.moments, strict=True)])

    def echo(self, points):
        return np.tensordot(self.weights, self.fields(points), 1)

    def near(self, points, frequency=FREQUENCY):
        return [ANTENNA.near(points)[0] + self.echo(points)]


@pytest.fixture(scope="module")
def scene():
    return Echoing()


@pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
@pytest.mark.parametrize(
    ("coherent_dims", "pec", "limit"), [(None, True, -60), (None, False, -35), ("channel", True, -50), ("", True, -40)]
)
def test_the_echo_is_removed(scene, coherent_dims, pec, limit):
    radii = (2.0, 2.5, 3.5, 6.0) if coherent_dims == "" else (4.0,)
    ds = sphere_campaign(scene, coherent_dims, count=220 if len(radii) == 1 else 90, radii=radii, snr=80)
    solution = ds.nfft.retrieve(sources=WAVES, obstacles=[xnfft.Obstacle(BALL, pec=pec)])
    assert ANTENNA.deviation(solution, fit_scale=coherent_dims is not None) < limit
    if coherent_dims is None:
        assert ANTENNA.deviation(ds.nfft.retrieve(sources=WAVES)) > -25
        theta, (radial, polar, _) = np.arange(5.0, 180, 10), frame(np.radians(np.arange(5.0, 180, 10)), 0.0)
        truth = np.sum(scene.echo(1e6 * radial) * polar, axis=-1) * 1e6
        echo, own, total = (
            solution.nfft.far_field(theta, 0, field=field).e_theta.values.reshape(-1)
            for field in ("obstacle", "antenna", "total")
        )
        assert abs(echo - truth).max() < 0.03 * abs(truth).max()
        assert np.allclose(echo + own, total)


@pytest.mark.parametrize("engine", ["direct", "fast"])
def test_matrix_free_layouts_equal_the_dense_one(engine):
    rng, radial = np.random.default_rng(0), spiral(60)
    receivers = DipoleSet.single(4 * radial[0], radial[1])
    obstacles = [xnfft.Obstacle(BALL, pec=True), xnfft.Obstacle(xnfft.Box((0.3, 0.3, 0), (0, 1.5, 0)), spacing=0.15)]
    layout = lay_out(WAVES, obstacles, K, xnfft.Box(ANTENNA.size, ANTENNA.center), receivers)
    matrix, operator = layout.operator(receivers, Engine("dense")), layout.operator(receivers, Engine(engine))
    x, y = (rng.normal(size=(size, 2)).view(complex)[:, 0] for size in matrix.shape[::-1])
    assert np.linalg.norm(operator @ x - matrix @ x) < 1e-4 * np.linalg.norm(matrix @ x)
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-8)
    whole = np.hstack([basis.matrix(receivers, K) for basis in layout.bases])
    assert np.allclose(whole @ layout.coefficients(x), matrix @ x)
    assert [part.obstacle for part in layout.parts] == [False, True, True]
    for scale, inside in ((0.2, True), (0.95, True), (1.15, False)):
        assert (layout.bases[-1].contains(BALL.center + scale * BALL.radius * radial[0]) == inside).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [xnfft.Obstacle(xnfft.Sphere(0.4, (0, 0, -0.1)))], "antenna's sources.*overlap"),
        (lambda: [xnfft.Obstacle(xnfft.Sphere(0.05, ANTENNA.center), pec=True)], "overlap"),
        (lambda: [xnfft.Obstacle(xnfft.Sphere(2))], "overlap"),
        (lambda: [xnfft.Obstacle(BALL), xnfft.Obstacle(xnfft.Box((1, 1, 1), (0, 0, 1.5)))], "one surface"),
        (lambda: [xnfft.Obstacle(xnfft.Sphere(1, (0, 0, 3)))], "inside an obstacle"),
        (lambda: [xnfft.Obstacle(xnfft.Box((1, 1, 0), (0, 0, 1)), pec=True)], "closed body"),
        (lambda: [BALL], r"xnfft\.Obstacle\(surface\)"),
    ],
)
def test_impossible_obstacles_are_refused(make, message):
    with pytest.raises(xnfft.InputError, match=message):
        sphere_campaign(ANTENNA).nfft.retrieve(obstacles=make())


def cube_polarizability(side=0.02):
    conductors = Conductors([xnfft.Obstacle(xnfft.Box([side] * 3), pec=True)], K, np.array([[0, 0, -3.0]]))
    # A standing wave with its E, and no H, at the cube.
    incident = conductors.tests.electric[:, 0] * np.cos(K * conductors.tests.positions[:, 2])
    field = far_field(conductors.sources, conductors.response @ incident, K, np.zeros(1), np.zeros(1))
    return field[0, 0] * 4 * np.pi / K**2 / side**3


def test_sharp_edges_are_modelled_roughly_and_say_so():
    with pytest.warns(xnfft.XnfftWarning, match="holds to only"):
        assert cube_polarizability() == pytest.approx(3.644, rel=0.15)
