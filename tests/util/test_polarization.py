import numpy as np
import pytest

from xnfft import simulate
from xnfft._datasets.campaign import read_campaign
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._results.fields.measured_polarization import sole_polarization
from xnfft._util.polarization import BASES, from_basis, project, to_basis


@pytest.mark.parametrize("basis", BASES)
def test_a_basis_is_unitary_and_is_undone(basis):
    rng = np.random.default_rng(0)
    fields, phi = rng.normal(size=(3, 7, 4)).view(complex), rng.uniform(-360, 360, 7)
    turned = to_basis(fields, basis, phi)
    np.testing.assert_allclose(np.linalg.norm(turned, axis=-1), np.linalg.norm(fields, axis=-1))
    np.testing.assert_allclose(from_basis(turned, basis, phi), fields)


@pytest.mark.parametrize(
    ("vector", "name"), [((1, 0), "x"), ((0, 1), "y"), ((1, -1j), "rhcp"), ((1, 1j), "lhcp"), ((1, 3**0.5), 60.0)]
)
def test_a_wave_along_z_has_one_polarization_at_every_phi(vector, name):
    phi = np.arange(0.0, 360, 25)
    field = np.array(spherical_frame(0 * phi, np.radians(phi))[1:]) @ [*vector, 0]
    np.testing.assert_allclose(project(field, phi, name), np.linalg.norm(vector))


def test_the_polarization_of_a_scan_that_has_only_one():
    def sole(scan, ports, turn=1):
        sampling = read_campaign(scan.isel(polarization=ports), need_data=False).sampling
        return sole_polarization(turn * sampling.positions, sampling.polarizations, np.array([0.01, 0.02, 0]))

    plane = simulate.plane(frequency=3e8, size=6, distance=2)
    sphere = simulate.sphere(frequency=3e8, radius=2, step=20)
    assert [sole(plane, [0]), sole(plane, [1]), sole(plane, [0], turn=-1)] == ["x", "y", "rear_x"]
    assert [sole(sphere, [0]), sole(sphere, [1])] == ["theta", "phi"]
    assert sole(plane, [0, 1]) is None and sole(sphere, [0, 1]) is None
