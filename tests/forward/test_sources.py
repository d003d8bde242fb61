"""Surfaces and source models."""

import numpy as np
import pytest
import xarray as xr
from physics import Antenna, sphere_campaign, spiral

import xnfft

ANTENNA = Antenna()
BOX = xnfft.Box(ANTENNA.size, ANTENNA.center)
CUBE = xnfft.ConvexHull(xnfft.Box((1, 1, 1))._corners())
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


@pytest.fixture(scope="module")
def campaign():
    return sphere_campaign(ANTENNA, count=130, channels=1, snr=90)


@pytest.mark.parametrize(
    ("surface", "volume"),
    [
        (xnfft.Cylinder(0.5, 2, (1, 2, 3), axis=(1, 1, 0)), np.pi / 2),
        (xnfft.Ellipsoid((1, 0.5, 0.25), (1, 2, 3), axes=TURN), np.pi / 6),
        (xnfft.Mesh(CUBE.vertices * (2, 1, 0.25) @ TURN, CUBE.faces), 0.5),
    ],
)
def test_patches_are_even_face_outwards_and_enclose_the_volume(surface, volume):
    points, normals, areas = surface._patches(0.1)
    assert np.sum(areas * np.sum((points - points.mean(axis=0)) * normals, axis=1)) / 3 == pytest.approx(volume, 0.02)
    assert areas.sum() == pytest.approx(surface._area())
    assert areas.max() < 2 * 0.1**2
    assert surface._contains(points).all()
    assert surface._contains(points - 0.01 * normals).all()
    assert not surface._contains(points + 1e-4 * normals).any()


@pytest.mark.parametrize(
    "sources",
    [
        xnfft.SphericalWaves(),
        xnfft.SphericalWaves(0.9, (0, 0, 0), degree=20),
        xnfft.Dipoles(xnfft.Cylinder(0.4, 0.8, ANTENNA.center, axis=(1, 0, 0))),
        xnfft.Dipoles(xnfft.Ellipsoid(0.75 * ANTENNA.size, ANTENNA.center), "huygens"),
        xnfft.Dipoles(xnfft.ConvexHull(ANTENNA.positions, margin=0.1)),
        xnfft.Rwg(BOX),
        xnfft.Rwg(xnfft.ConvexHull(BOX._corners()), "huygens"),
        [xnfft.SphericalWaves(0.05, place, 1) for place in ANTENNA.positions[:3]]
        + [xnfft.Dipoles(xnfft.Sphere(0.05, place), spacing=0.04) for place in ANTENNA.positions[3:]],
    ],
    ids=lambda sources: repr(sources)[:20],
)
def test_every_model_gives_the_far_field_in_absolute_level(campaign, sources):
    assert ANTENNA.deviation(campaign.nfft.retrieve(sources=sources), fit_scale=False) < -60


@pytest.mark.parametrize(
    ("sources", "coherent_dims", "radii"),
    [(xnfft.Rwg(BOX), "channel", (3.0,)), (xnfft.SphericalWaves(degree=8), "", (1.0, 1.3, 2.0))],
)
@pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
def test_models_work_without_full_phase(sources, coherent_dims, radii):
    ds = sphere_campaign(ANTENNA, coherent_dims, radii=radii, snr=80)
    assert ANTENNA.deviation(ds.nfft.retrieve(sources=sources)) < -40


def test_an_rwg_function_radiates_as_the_integral_of_its_current():
    vertices = np.array([[-0.05, 0.01, 0], [0, -0.04, 0], [0, 0.05, 0], [0.07, 0.02, 0]])
    basis = xnfft.Rwg(xnfft.Mesh(vertices, [[0, 1, 2], [3, 2, 1]]), "electric", spacing=1)._part(2 * np.pi, None).basis
    directions, (down, across) = spiral(20)[0], (np.mgrid[:200, :200].reshape(2, -1, 1) + 0.5) / 200
    moment = spectrum = 0
    for free, sign in ((vertices[0], 1), (vertices[3], -1)):
        # The current is ρ·l/(2A), and the element of area is 2A·down.
        rho = down * (across * vertices[1] + (1 - across) * vertices[2] - free)
        moment += np.linalg.norm(np.sum(rho * down, axis=0))
        spectrum += np.exp(2j * np.pi * directions @ (free + rho).T) @ (sign * rho * down)
    truth = np.cross(directions, np.cross(spectrum, directions)) / moment
    assert basis.size == 1
    assert abs(basis.far_field(np.ones((1, 1)), 2 * np.pi, directions)[..., 0] - truth).max() < 1e-3


def test_refining_a_mesh_for_rwg_leaves_no_crack():
    basis = xnfft.Rwg(xnfft.Mesh(CUBE.vertices * (2, 1, 0.3) @ TURN, CUBE.faces), "magnetic")._part(7.0, None).basis
    # Three points on each triangle, and on a closed mesh three edges for every two triangles.
    assert 2 * basis.size == len(basis.points) > 600


@pytest.mark.parametrize("suffix", ["stl", "obj"])
def test_mesh_files_are_read_with_their_unit_and_turned_outwards(tmp_path, suffix):
    trimesh = pytest.importorskip("trimesh")
    faces = np.where(np.arange(12)[:, None] % 3 > 0, CUBE.faces[:, ::-1], CUBE.faces)
    trimesh.Trimesh(100 * CUBE.vertices, faces, process=False).export(path := tmp_path / f"cube.{suffix}")
    mesh = xnfft.Mesh(path, units="mm")
    points, normals, _ = mesh._patches(0.03)
    assert (len(mesh.vertices), len(mesh.faces)) == (8, 12)
    assert np.allclose(np.sum(points * normals, axis=1), 0.05)
    assert repr(mesh) == repr(xnfft.Mesh(str(path), units="mm")) != repr(xnfft.Mesh(path, units="cm"))
    with pytest.raises(xnfft.InputError, match="units="):
        xnfft.Mesh(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(xnfft.InputError, match="cube"):
        xnfft.Mesh(path, units="mm")


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (CUBE.vertices, CUBE.faces[1:], "border a hole"),
        (CUBE.vertices, [*CUBE.faces, CUBE.faces[0]], "repeat another"),
        (CUBE.vertices, [*CUBE.faces, [0, 0, 1]], "no area"),
        ([*CUBE.vertices, [2, 2, 2]], [*CUBE.faces, [*CUBE.faces[0, :2], 8]], "more than one other"),
        ([*CUBE.vertices, *(CUBE.vertices + 0.3)], [*CUBE.faces, *(CUBE.faces + 8)], "crosses"),
        (CUBE.vertices, CUBE.faces + 1, "numbered 0 to 7"),
        (CUBE.vertices, [[0, 1, 2, 3]], "triangles"),
        (CUBE.vertices * np.nan, CUBE.faces, "NaN"),
        (CUBE.vertices, None, "with faces"),
    ],
)
def test_broken_meshes_are_refused(vertices, faces, message):
    with pytest.raises(xnfft.InputError, match=message):
        xnfft.Mesh(vertices, faces)


def test_points_in_a_plane_give_an_aperture_and_on_a_line_an_error():
    aperture = xnfft.ConvexHull(xnfft.Box((2, 1, 0))._corners())
    assert aperture._area() == pytest.approx(2)
    assert np.allclose(aperture._patches(0.3).normals, (0, 0, 1))
    assert aperture._contains(np.array([[0.2, 0.1, 0], [0.2, 0.1, -0.01]])).tolist() == [True, False]
    with pytest.raises(xnfft.InputError, match="margin"):
        xnfft.ConvexHull([[0, 0, 0], [0, 0, 1], [0, 0, 2]])
    assert xnfft.ConvexHull([[0, 0, 0], [0, 0, 1]], margin=0.1)._contains(np.array([[0.05, 0, 0.5]])).all()


def test_probes_inside_the_waves_sphere_are_refused(campaign):
    with pytest.raises(xnfft.InputError, match="inside the sources"):
        campaign.nfft.retrieve(sources=xnfft.SphericalWaves(3.0))


def test_any_solution_converts_to_waves_and_says_what_a_low_degree_loses(campaign, tmp_path):
    solution = campaign.nfft.retrieve()
    before = solution.copy(deep=True)
    solution.nfft.to_spherical_waves(center=(0, 0.3, 0)).nfft.to_netcdf(tmp_path / "waves.nc")
    waves = xnfft.open_dataset(tmp_path / "waves.nc")
    old, new = (ds.nfft.far_field(range(0, 181, 20), range(0, 360, 30)) for ds in (solution, waves))
    assert abs(new.e_theta - old.e_theta).max() < 1e-5 * abs(old.e_theta).max()
    assert np.allclose(new.uncertainty, old.uncertainty, atol=0.1)
    assert waves.reliable.item() == solution.reliable.item()
    assert waves.wave_order.values[0, :6].tolist() == [-1, -1, 0, 0, 1, 1]
    cut = solution.nfft.to_spherical_waves(degree=2)
    assert cut.truncation_error.item() == pytest.approx(ANTENNA.deviation(cut, fit_scale=False), abs=3)
    assert not cut.reliable.item()
    xr.testing.assert_identical(solution, before)
