import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from physics import ETA, Antenna, C, frame, sphere_campaign

import xnfft
from xnfft._datasets.pattern import pattern_dataset

pytestmark = pytest.mark.filterwarnings("ignore:CST imports only")
SUFFIXES = ["cut", "grd", "ffe", "ffs", "ffd", "csv"]


def pattern_of(theta, phi, frequencies=(3e8, 4.5e8), seed=0):
    fields = np.array([Antenna(seed).far(theta, phi, frequency) for frequency in frequencies])
    return pattern_dataset(frequencies, theta, phi, fields[:, 0], fields[:, 1], "V")


def fields(ds):
    return np.stack([ds.e_theta.values, ds.e_phi.values])


def deviation(ours, truth):
    return 20 * np.log10(np.nanmax(abs(ours - truth)) / abs(truth).max() + 1e-20)


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.integers(1, 6), st.integers(1, 5), st.floats(-90, 40), st.integers(1, 3))
def test_round_trip(tmp_path_factory, suffix, seed, rings, spokes, start, tones):
    path = tmp_path_factory.mktemp("pattern") / "no suffix to go by"
    # These three fold what lies beyond a pole, which test_writing.py checks.
    start = abs(start) / 2 if suffix in ("ffe", "ffs", "ffd") else start
    ds = pattern_of(start + 70 / 3 * np.arange(rings), 35.0 * np.arange(spokes), 1e9 / 3 + 1e8 * np.arange(tones), seed)
    ds.nfft.write(
        path, suffix, basis=("theta-phi", "ludwig3", "circular")[seed % 3] if suffix in SUFFIXES[:2] else None
    )
    xr.testing.assert_allclose(xnfft.open_dataset(path), ds, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("theta", [[-2e-309], [-1e-13, 10], [-10, -5e-8, 10], [170, 180 + 3e-14], [350, 360 - 6e-14]])
def test_a_pole_with_a_rounding_error_keeps_its_sign(theta, tmp_path):
    ds = pattern_of(np.array(theta, dtype=float), np.array([0.0, 90]))
    ds.nfft.write(tmp_path / "a.grd")
    assert deviation(fields(xnfft.open_dataset(tmp_path / "a.grd")), fields(ds)) < -150


@pytest.mark.parametrize("suffix", [*SUFFIXES, "nc", "mat"])
@pytest.mark.parametrize("phi", [np.arange(0.0, 360, 30), np.array([0.0, 90])])
@pytest.mark.parametrize("fault", ["opposite sign", "swapped", "Ludwig 3"])
def test_a_weak_pole_betrays_the_components(suffix, phi, fault, tmp_path):
    theta = np.arange(0.0, 91, 10)
    level, turn = (0.03 + np.sin(np.radians(theta)) ** 4)[None, :, None], np.radians(phi)
    first, second = level * (np.cos(turn) + 0.5j * np.sin(turn)), level * (0.5j * np.cos(turn) - np.sin(turn))
    listed = {"opposite sign": (first, -second), "swapped": (second, first), "Ludwig 3": (level + 0 * first, 0 * first)}
    pattern_dataset([1e9], theta, phi, *listed[fault], "V").nfft.write(tmp_path / f"a.{suffix}")
    # A swap is a sign and a quarter turn, so the pole cannot tell the two apart.
    with pytest.warns(xnfft.XnfftWarning, match="varies with φ.*" + ("Ludwig 3" if fault == "Ludwig 3" else "swapped")):
        xnfft.open_dataset(tmp_path / f"a.{suffix}")


@pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
@pytest.mark.parametrize("theta", [np.arange(2.5, 180, 5), np.arange(0.01, 90, 2), np.linspace(-90, 90, 50)])
def test_a_grid_that_steps_over_the_pole_betrays_them_too(theta, tmp_path):
    def reopened(first, second):
        fields = (own[None] for own in np.broadcast_arrays(first, second))
        pattern_dataset([1e9], theta, phi, *fields, "V").nfft.write(tmp_path / "a.cut")
        return xnfft.open_dataset(tmp_path / "a.cut")

    phi, down = np.arange(0.0, 360, 30), np.radians(theta)[:, None]
    first, second = np.cos(down) * np.cos(np.radians(phi)), -np.sin(np.radians(phi))
    assert reopened(first, second).e_phi.values[0, 0] == pytest.approx(second)
    # A dipole along z has one θ component all round, as a mislabelled co-polar one would.
    assert abs(reopened(np.sin(down), 0 * phi).e_theta).max() == pytest.approx(1, abs=0.01)
    with pytest.warns(xnfft.XnfftWarning, match="varies with φ.*opposite sign"):
        reopened(first, -second)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_is_noticed(suffix, tmp_path):
    path = tmp_path / f"pattern.{suffix}"
    pattern_of(np.arange(0.0, 181, 30), np.arange(0.0, 360, 90)).nfft.write(path)
    lines = path.read_text().splitlines()
    path.write_bytes("\r\n\r\n".join(lines).encode("utf-16"))
    assert xnfft.open_dataset(path).e_theta.notnull().all()
    for kept in [lines[:-2]] + [[*lines[:-1], lines[-1][:-3]]] * (suffix != "csv"):
        path.write_text("\n".join(kept))
        with pytest.raises(xnfft.InputError, match=r"line \d+"):
            xnfft.open_dataset(path)
    path.write_text("\n".join([*lines[:-2], lines[-2].replace(".", "?", 1), lines[-1]]))
    with pytest.raises(xnfft.InputError, match=f"line {len(lines) - 1}:"):
        xnfft.open_dataset(path)


@pytest.mark.parametrize(
    "text",
    [
        "Field data in cuts\n0 1 99999999999 0 1 1 2\n1 0 0 0\n",
        "0 180 99999999999\n0 360 5\n1 0 0 0\n",
        "++++\n1\n1 1 2 7\n0 0\n0 0 360 180\n99999999999 2 0\n1 0 0 0\n1 0 0 0\n",
        "modes\nSWE\n9 9 99999999 1\ntext\n0 0 0 0 0\n0 0 0 0 0\n\n\n0 1.0\n1 0 0 0\n",
    ],
)
def test_declared_sizes_are_checked(text, tmp_path):
    (tmp_path / "vast").write_text(text)
    with pytest.raises(xnfft.InputError, match=r"line \d: the header declares"):
        xnfft.open_dataset(tmp_path / "vast", frequency=1e9)


def test_odd_cuts(tmp_path):
    # Ludwig 3 components of an x-directed Huygens source, with a comment of seven words and a radial component.
    cut = "this is a comment of seven words\n-10 10 3 {} 3 1 3\n" + "0.1D+01 0 0 0 0.1-100 0\n" * 3
    (tmp_path / "odd.cut").write_text("".join(cut.format(phi) for phi in (0, 90, 360)))
    with pytest.raises(xnfft.InputError, match="frequency="):
        xnfft.open_dataset(tmp_path / "odd.cut")
    ds = xnfft.open_dataset(tmp_path / "odd.cut", frequency="1 GHz") / np.sqrt(2 * ETA)
    assert fields(ds)[:, 0, 0] == pytest.approx(np.array([[1, 0, 1], [0, -1, 0]]))


def test_uv_grids_are_interpolated(tmp_path):
    antenna, axis, lines = Antenna(), np.linspace(-0.6, 0.6, 25), []
    for v in axis:
        u = axis[np.hypot(axis, v) < 0.61]
        lines.append(f"{np.flatnonzero(axis == u[0])[0] + 1} {u.size}")
        for theta, phi in zip(np.arcsin(np.hypot(u, v)), np.arctan2(v, u), strict=True):
            a, b = antenna.far([np.degrees(theta)], [np.degrees(phi)]).ravel() / np.sqrt(2 * ETA)
            co, cross = a * np.cos(phi) - b * np.sin(phi), a * np.sin(phi) + b * np.cos(phi)
            lines.append(f"{co.real} {co.imag} {cross.real} {cross.imag}")
    (tmp_path / "uv.grd").write_text("++++\n1\n1 3 2 1\n0 0\n-0.6 -0.6 0.6 0.6\n25 25 1\n" + "\n".join(lines))
    with pytest.warns(xnfft.XnfftWarning, match="interpolated"):
        ds = xnfft.open_dataset(tmp_path / "uv.grd", frequency=C)
    error = fields(ds)[:, 0], antenna.far(ds.theta.values, ds.phi.values)
    assert ds.valid.sel(theta=slice(30)).all()
    assert deviation(*error) < -40
    assert deviation(*(field[:, ds.theta < 20] for field in error)) < -70


def test_what_a_file_cannot_hold(tmp_path):
    ds = pattern_of(np.array([0.0, 10, 30]), np.array([0.0]))
    with pytest.raises(xnfft.InputError, match="even steps of theta"):
        ds.nfft.write(tmp_path / "a.cut")
    with pytest.raises(xnfft.InputError, match="holds a solution"):
        ds.nfft.write(tmp_path / "a.sph")
    assert not list(tmp_path.iterdir())
    with pytest.warns(xnfft.XnfftWarning, match="33% of these directions"):
        ds.assign(valid=ds.theta < 20).nfft.write(tmp_path / "a.ffe")
    with pytest.warns(xnfft.UnreliableWarning, match="450 MHz"):
        ds.assign(reliable=ds.frequency < 4e8).nfft.write(tmp_path / "a.ffe")


def test_a_solution_as_modes_and_as_a_pattern(tmp_path):
    antenna = Antenna(size=(0.2, 0.2, 0.2))
    solution = sphere_campaign(antenna, count=60, channels=1, frequency=[1.5e8, 2e8]).nfft.retrieve()
    solution.nfft.write(tmp_path / "a.sph")
    assert antenna.deviation(xnfft.open_dataset(tmp_path / "a.sph"), fit_scale=False) < -50
    angles = {"theta": np.arange(0, 181, 10), "phi": np.arange(0, 360, 30)}
    for suffix in ("ffe", "csv"):
        solution.nfft.write(tmp_path / f"a.{suffix}", **angles)
        read = xnfft.open_dataset(tmp_path / f"a.{suffix}")
        xr.testing.assert_allclose(read.directivity, solution.nfft.far_field(**angles).directivity)
    solution.nfft.write(tmp_path / "a.ffs", **angles)
    assert xnfft.open_dataset(tmp_path / "a.ffs").phi[-1] == 360


@pytest.mark.parametrize("suffix", ["cut", "grd"])
def test_an_independent_reader(suffix, tmp_path):
    module = pytest.importorskip(f"pycra_tools.fields.{'cutfile' if suffix == 'cut' else 'gridfile'}")
    ds, path = pattern_of(np.arange(0.0, 91, 15), np.array([0.0, 45, 90])), tmp_path / f"a.{suffix}"
    ds.nfft.write(path)
    read = (module.readcut if suffix == "cut" else module.readgrid)(str(path), userdict={"field_type": "e_field"})
    read = read.sortby(["Y", "X"]).transpose("comp", "freq", "Y", "X")
    assert (read.Y.values.tolist(), read.X.values.tolist()) == (ds.theta.values.tolist(), ds.phi.values.tolist())
    assert np.sqrt(2 * ETA) * read.values == pytest.approx(fields(ds))


def test_ticra_modes_match_their_cuts(shared):
    cuts = xnfft.open_dataset(shared / "formats/ticra/center_element_rhcp_excited_q.cut", frequency="1 GHz")
    modes = xnfft.open_dataset(shared / "formats/ticra/center_element_rhcp_excited_q.sph")
    assert deviation(fields(modes.nfft.far_field(cuts.theta, cuts.phi)), fields(cuts)) < -70


@pytest.mark.parametrize(
    ("name", "moment"), [("", [0, 0, 1]), ("x_", [1, 0, 0]), ("y_", [0, 1, 0]), ("xy_", [1, 1, 0])]
)
def test_feko_dipoles_in_level_and_phase(shared, name, moment):
    solution = xnfft.open_dataset(shared / f"formats/feko-sph/hertzian_{name}dipole_FarField1_299MHz.sph")
    theta, phi = np.arange(0.0, 181, 20), np.arange(0.0, 360, 25)
    tangents = np.array(frame(np.radians(theta)[:, None], np.radians(phi))[1:])
    truth = -0.5j * ETA * tangents @ moment / np.linalg.norm(moment)
    assert deviation(fields(solution.nfft.far_field(theta, phi))[:, 0], truth) < -100


@pytest.mark.parametrize(("name", "moment", "along"), [("x", 0, 2), ("z", 2, 0)])
def test_feko_pairs_of_dipoles(shared, name, moment, along):
    theta, phi = np.arange(0.0, 181, 20), np.arange(0.0, 360, 25)
    radial, *tangents = frame(np.radians(theta)[:, None], np.radians(phi))
    truth = -1j * ETA * np.array(tangents)[..., moment] * np.cos(np.pi / 2 * radial[..., along])
    solution = xnfft.open_dataset(shared / f"formats/feko-sph/hertzian_{name}_dip_array*.sph")
    # The files stop at degree 4, and the next degree is at about −26 dB.
    assert deviation(fields(solution.nfft.far_field(theta, phi))[:, 0], truth) < -24


def test_grasp_bases_and_cut_kinds_agree(shared):
    def read(name):
        return xnfft.open_dataset(shared / f"formats/grasp/*_{name}_farfield.cut", frequency=[1e9, 2e9, 3e9])

    polar, conical = read("polar_thetaphi"), read("conical_thetaphi")
    for name in ("polar_linear", "polar_circular"):
        assert deviation(fields(read(name)), fields(polar)) < -150
    crossing = {"theta": conical.theta.values, "phi": [0, 90], "method": "nearest"}
    assert deviation(fields(conical.sel(**crossing)), fields(polar.sel(**crossing))) < -100


def test_nsi_cuts_run_smoothly_through_the_pole(shared):
    ds = xnfft.open_dataset(shared / "formats/memacs/NFSscan_th180ph360.txt")
    assert ds.frequency.item() == 18e9
    for theta in (-1, 1):
        assert deviation(fields(ds.sel(theta=theta)), fields(ds.sel(theta=0))) < -20


@pytest.mark.parametrize("name", ["memacs/CircWG_origin.ffs", "memacs/patch.ffe", "ticra/dipole_fdep_1freq.ffd"])
def test_simulators_have_one_vector_at_the_pole(shared, name):
    pole = xnfft.open_dataset(shared / "formats" / name).isel(frequency=0).sel(theta=0)
    vectors = np.sum(fields(pole)[..., None] * np.array(frame(0, np.radians(pole.phi.values))[1:]), axis=0)
    assert deviation(vectors, vectors[0]) < -60
