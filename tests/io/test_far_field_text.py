"""Far fields in other programs' layouts, against an antenna that is known in closed form."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from physics import ETA, FREQUENCY, Antenna, frame

import xnfft
from xnfft._datasets.campaign import read_campaign

pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning", "ignore:.*was interpolated")
ANTENNA = Antenna(size=(0.3, 0.3, 0.3))


def vectors(directions, moments=ANTENNA.moments, positions=ANTENNA.positions):
    """r·E of current elements, at a wavelength of 1 m."""
    total = np.exp(2j * np.pi * directions @ positions.T) @ moments
    return total - directions * np.sum(directions * total, axis=-1, keepdims=True)


def as_vectors(ds):
    radial, *tangents = frame(np.radians(ds.theta.values)[:, None], np.radians(ds.phi.values))
    return radial, ds.e_theta.values[..., None] * tangents[0] + ds.e_phi.values[..., None] * tangents[1]


def error(ds, scale=1, field=vectors):
    radial, ours = as_vectors(ds)
    return 20 * np.log10(np.nanmax(abs(ours / scale - field(radial))) / abs(field(radial)).max() + 1e-20)


def difference(ds, reference):
    """In dB below the peak, over the directions that both have, and how many those are."""
    both = []
    for radial, field in map(as_vectors, (ds, reference)):
        keys = map(tuple, np.round(radial, 6).reshape(-1, 3) + 0.0)
        both.append(list(zip(keys, field.reshape(len(field), -1, 3).swapaxes(0, 1), strict=True)))
    known = dict(both[1])
    gaps = [abs(value - known[key]).max() for key, value in both[0] if key in known]
    return 20 * np.log10(np.max(gaps) / abs(as_vectors(reference)[1]).max()), len(gaps)


def components(directions, first, second, field=vectors):
    return np.stack([np.sum(field(directions) * axis, axis=-1) for axis in (first, second)], axis=-1)


def folded_components(directions):
    """As GRASP lists them: θ and φ come from the direction, with its rounding errors."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return components(directions, *frame(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))[1:])


def rows(*columns):
    return "\n".join(" ".join(f"{value:.9e}" for value in row) for row in np.column_stack(columns)) + "\n"


def grasp_grid(path, kind, x, y, direction):
    listed = folded_components(direction(*np.radians(np.meshgrid(x, y))))
    header = f"++++\n1\n1 1 2 {kind}\n0 0\n{x[0]} {y[0]} {x[-1]} {y[-1]}\n{len(x)} {len(y)} 0\n"
    path.write_text(header + rows(listed.reshape(-1, 2).view(float)))
    return xnfft.open_dataset(path, frequency=FREQUENCY)


def az_over_el(a, e):
    return np.stack([np.sin(a) * np.cos(e), np.sin(e), np.cos(a) * np.cos(e)], axis=-1)


def el_over_az(a, e):
    return np.stack([np.sin(a), np.cos(a) * np.sin(e), np.cos(a) * np.cos(e)], axis=-1)


@pytest.mark.parametrize("theta", [np.arange(-180, 181, 15), np.arange(0, 361, 15), np.arange(60, -61, -10)])
def test_grasp_theta_phi_grids(tmp_path, theta):
    ds = grasp_grid(tmp_path / "a", 7, np.arange(-90, 271, 30), theta, lambda p, t: frame(t, p)[0])
    assert error(ds, np.sqrt(2 * ETA)) < -150


@pytest.mark.parametrize(
    ("kind", "spans", "direction"),
    [
        (4, (60, 40), lambda a, e: az_over_el(-a, e)),
        (5, (50, 50), lambda a, e: frame(np.hypot(a, e), np.arctan2(e, -a))[0]),
        (6, (40, 60), lambda a, e: el_over_az(-a, e)),
        (9, (180, 90), az_over_el),
        (10, (90, 180), el_over_az),
        (9, (60, 0), az_over_el),
    ],
)
def test_grasp_azimuth_grids(tmp_path, kind, spans, direction):
    ds = grasp_grid(tmp_path / "a", kind, *(np.arange(-span, span + 1, 10) for span in spans), direction)
    # Splines are least accurate in the cells at an open edge.
    assert error(ds, np.sqrt(2 * ETA)) < (-70 if max(spans) == 180 else -60)
    assert ds.e_theta.sel(theta=slice(180 if max(spans) == 180 else 40)).notnull().all()


def cst_text(path, names, angles, listed, total="Abs(V   )[V     ]", unit="V", level=lambda size: size):
    header = f"{names[0]} [deg.]  {names[1]} [deg.]  {total}   "
    header += "".join(f"Abs({name:5})[{unit:6}]  Phase({name:5})[deg.]  " for name in names[2:]) + "Ax.Ratio[dB    ]\n"
    listed = listed.reshape(-1, 2)
    parts = [part for values in listed.T for part in (level(abs(values)), np.angle(values, deg=True) % 360)]
    size = level(np.linalg.norm(listed, axis=1))
    path.write_text(header + "-" * 150 + "\n" + rows(*(a.ravel() for a in angles), size, *parts, 0 * size))
    return xnfft.open_dataset(path, frequency=FREQUENCY)


def dipole(directions):
    """With a null on the pole, where Eθ keeps its sign if it is folded."""
    return vectors(directions, np.array([[0, 0, 1 + 0j]]), np.zeros((1, 3)))


@pytest.mark.parametrize("field", [vectors, dipole])
@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("start", [-180, 0])
def test_cst_shows_its_convention_beyond_the_pole(tmp_path, field, folded, start):
    angles = np.meshgrid(start + np.arange(0.0, 360, 10), np.arange(-90, 91, 45))
    listed = components(*frame(*np.radians(angles)), field)
    listed[(angles[0] % 360 > 180) & folded] *= -1
    assert error(cst_text(tmp_path / "a", ["Theta", "Phi"] * 2, angles, listed), field=field) < -150


@pytest.mark.parametrize("field", [vectors, dipole])
@pytest.mark.parametrize("ludwig3", [False, True])
def test_cst_circular_components(tmp_path, field, ludwig3):
    angles = np.meshgrid(np.arange(0.0, 181, 10), np.arange(0, 360, 45))
    radial, first, second = frame(*np.radians(angles))
    turn = np.exp(1j * np.radians(angles[1]))[..., None] ** ludwig3
    right = (first - 1j * second) / turn / np.sqrt(2)
    listed = components(radial, right, right.conj(), field)
    assert error(cst_text(tmp_path / "a", ["Theta", "Phi", "Left", "Right"], angles, listed), field=field) < -150


def test_cst_quantities(tmp_path):
    angles, names = np.meshgrid(np.arange(0.0, 181, 30), np.arange(0, 360, 45)), ["Theta", "Phi"] * 2
    radial, first, second = frame(*np.radians(angles))
    listed = components(radial, first, second)
    ds = cst_text(tmp_path / "a", names, angles, listed, "Abs(Gain)[      ]", "", np.square)
    assert error(ds) < -150
    assert ds.gain.values == pytest.approx(10 * np.log10(abs(ds.e_theta) ** 2 + abs(ds.e_phi) ** 2).values)
    magnetic = components(radial, first, second, lambda u: np.cross(u, vectors(u)) / ETA)
    assert (
        error(
            cst_text(tmp_path / "a", names, angles, magnetic, "Abs(H   )[dBA/m]", "dBA/m", lambda v: 20 * np.log10(v))
        )
        < -130
    )
    cos, sin = (part(np.radians(angles[1]))[..., None] for part in (np.cos, np.sin))
    ludwig = components(radial, cos * first - sin * second, sin * first + cos * second)
    assert error(cst_text(tmp_path / "a", ["Theta", "Phi", "Horiz", "Verti"], angles, ludwig)) < -150
    with pytest.raises(xnfft.InputError, match="RCS"):
        cst_text(tmp_path / "a", names, angles, listed, "Abs(RCS )[dBm2]", "dBm2")


def test_cst_alpha_and_epsilon(tmp_path):
    angles = np.meshgrid(np.arange(-90.0, 91, 10), np.arange(-180, 180, 10))
    a, e = np.radians(angles)
    listed = components(el_over_az(a, e), el_over_az(a + np.pi / 2, e), el_over_az(0 * a, e + np.pi / 2))
    assert error(cst_text(tmp_path / "a", ["Alpha", "Epsi.", "Alpha", "Epsil"], angles, listed)) < -70


def test_hfss_wide_reports_and_design_variables(tmp_path):
    theta, columns = np.arange(-90.0, 91, 30), {}
    for length in (1, 2):
        for phi in (0, 90):
            listed = length * components(*frame(np.radians(theta), np.radians(phi)))
            for name, values in zip(("rETheta", "rEPhi"), listed.T, strict=True):
                tail = f" - L='{length}mm' Freq='{FREQUENCY / 1e6}MHz' Phi='{phi}deg'"
                columns[f"mag({name}) [mV]{tail}"] = 1000 * abs(values)
                columns[f"ang_rad({name}) [rad]{tail}"] = np.angle(values)
    header = ",".join(f'"{name}"' for name in ["Theta [deg]", *columns])
    (tmp_path / "a.csv").write_text(header + "\n" + rows(theta, *columns.values()).replace(" ", ","))
    ds = xnfft.open_dataset(tmp_path / "a.csv")
    assert (ds.L.values.tolist(), ds.L.units, ds.frequency.item()) == ([1, 2], "mm", FREQUENCY)
    assert error(ds.sel(L=2), 2) < -150


def test_a_table_as_a_far_field(tmp_path):
    angles = np.meshgrid(np.arange(-60.0, 61, 10), np.arange(-40, 41, 10))
    a, e = np.radians(angles)
    listed = components(az_over_el(a, e), az_over_el(a + np.pi / 2, 0 * e), az_over_el(a, e + np.pi / 2))
    text = rows(*(angle.ravel() for angle in angles), listed.reshape(-1, 2).view(float))
    (tmp_path / "a").write_text("Az[deg] El[deg] Re(Eaz) Im(Eaz) Re(Eel) Im(Eel)\n" + text)
    with pytest.raises(xnfft.InputError, match=r"(?s)kind='pattern'.*positioner="):
        xnfft.open_dataset(tmp_path / "a", frequency=FREQUENCY)
    assert error(xnfft.open_dataset(tmp_path / "a", frequency=FREQUENCY, kind="pattern", positioner="az-over-el")) < -60


def test_a_cut_against_its_format_is_made_continuous(tmp_path):
    listed = folded_components(frame(np.radians(np.arange(-30.0, 31, 5) + 1e-12), 0.5)[0])
    (tmp_path / "a").write_text(f"text\n-30 5 13 {np.degrees(0.5)} 1 1 2\n" + rows(listed.view(float)))
    with pytest.warns(xnfft.XnfftWarning, match="made continuous"):
        assert error(xnfft.open_dataset(tmp_path / "a", frequency=FREQUENCY), np.sqrt(2 * ETA)) < -150


@pytest.mark.parametrize("split", [False, True])
def test_openems(tmp_path, split):
    h5py = pytest.importorskip("h5py")

    def store(group, values, leading):
        if split:
            values = values.transpose(*range(leading), *range(values.ndim - 1, leading - 1, -1))
        group.update({"f0_real": values.real, "f0_imag": values.imag} if split else {"f0": values})

    mesh = {"x": [-1.0, 0.5], "y": [0.0, 1.0], "z": [2.0, 3.0]}
    points = np.stack(np.meshgrid(*mesh.values(), indexing="ij"), axis=-1).reshape(-1, 3)
    with h5py.File(tmp_path / "Hf.h5", "w") as file:
        file.create_group("Mesh").update(mesh)
        store(file.create_group("FieldData/FD"), ANTENNA.near(points)[1].T.reshape(3, 2, 2, 2), 1)
        file["FieldData/FD"].attrs["frequency"] = [FREQUENCY]
    with pytest.raises(xnfft.InputError, match="field='H'"):
        xnfft.open_dataset(tmp_path / "Hf.h5")
    campaign = read_campaign(xnfft.open_dataset(tmp_path / "Hf.h5", field="H"))
    truth = np.sum(ANTENNA.near(campaign.sampling.positions)[1] * campaign.sampling.polarizations, axis=1)
    assert (campaign.samples[0], campaign.unit) == (pytest.approx(truth), "A/m")

    theta, phi = np.radians(np.arange(-180, 180, 30)), np.radians([0, 90])
    listed = components(*frame(theta[:, None], phi)) * np.exp(-2j * np.pi * 2.25) / 2.25
    with h5py.File(tmp_path / "far.h5", "w") as file:
        file.create_group("Mesh").update({"theta": np.float32(theta), "phi": np.float32(phi), "r": [2.25]})
        for index, name in enumerate(("E_theta", "E_phi")):
            store(file.create_group(f"nf2ff/{name}/FD"), listed[..., index], 0)
        file["nf2ff"].attrs["Frequency"] = [FREQUENCY]
    assert error(xnfft.open_dataset(tmp_path / "far.h5")) < -150


def test_the_older_openems_dump(request):
    pytest.importorskip("h5py")
    path = request.path.parents[1] / "data/inputs/foreign_hdf5_openems_layout.h5"
    ds = xnfft.open_dataset(path, frequency="10 GHz", field="E")
    assert (ds.signal.shape, set(ds.signal.values.flat), set(ds.x.values)) == ((1, 6, 3, 1), {1 + 2j}, {0, 0.01, 0.02})


def test_nec_output(tmp_path):
    if not shutil.which("nec2c"):
        pytest.skip("needs nec2c")

    def run(*cards):
        wire = ["CM", "CE", "GW 1 11 0 0 -0.25 0.1 0.05 0.25 0.001", "GE 0", "EX 0 1 6 0 1 0"]
        (tmp_path / "a.nec").write_text("\n".join([*wire, *cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=tmp_path, check=True, timeout=60)
        return tmp_path / "a.out"

    path = run("FR 0 2 0 0 299.792458 20", "NE 1 1 12 6 2 0 15 0 30 30", "RP 0 13 4 1000 -180 0 30 45 100")
    with pytest.warns(xnfft.XnfftWarning, match="kind='pattern'"):
        near = xnfft.open_dataset(path, aut_size=[0.2, 0.15, 0.6], aut_center=[0.05, 0.025, 0])
    far = xnfft.open_dataset(path, kind="pattern")
    assert (near.signal.shape, far.gain.max().item()) == ((2, 72, 3, 1), pytest.approx(2.2, abs=0.15))
    # NEC's near field, transformed, is NEC's far field, in level and in phase.
    ours = near.isel(frequency=[0]).nfft.retrieve().nfft.far_field(far.theta, far.phi)
    assert difference(ours, far.isel(frequency=[0]))[0] < -40
    assert xnfft.open_dataset(path, kind="pattern", frequency=FREQUENCY).frequency == FREQUENCY

    cuts = ["RP 0 5 1 1000 0 0 45 0", "RP 0 1 4 1000 90 0 0 90"]
    path = run("FR 0 1 0 0 300 0", *cuts, "EX 0 1 6 0 2 0", *cuts)
    with pytest.raises(xnfft.InputError, match="table=1"):
        xnfft.open_dataset(path)
    first, second = (xnfft.open_dataset(path, table=number) for number in (1, 2))
    assert first.valid.sum() == 8
    xr.testing.assert_allclose(2 * first.e_theta, second.e_theta, rtol=1e-3)


def test_one_antenna_on_three_grasp_grids(shared):
    def read(name):
        return xnfft.open_dataset(shared / f"formats/grasp-grids/FF_{name}.grd")

    answer = read("phth_ludwig3_pos180")
    for name, limit in (("phth_spherical_sym180", -150), ("azel_spherical_sym180", -70)):
        deviation, count = difference(read(name), answer)
        assert deviation < limit and count >= 37 * 36


def test_one_antenna_in_three_forms_of_cst(shared):
    def read(name):
        return xnfft.open_dataset(shared / f"formats/cst-text/FF_{name}.txt", frequency=1e9)

    answer = read("spherical_lin_pos180")
    for name in ("L3_circ_sym180", "azel_lin_sym180"):
        deviation, count = difference(read(name), answer)
        assert deviation < -55 and count == 37 * 72


def test_one_measurement_on_two_nsi_grids(shared):
    ours = xnfft.open_dataset(shared / "formats/nsi-azel/NFSscan_az180el360.txt")
    other = xnfft.open_dataset(shared / "formats/memacs/NFSscan_th180ph360.txt")
    # Along ±y, NSI's own values do not fit their neighbours, in either file.
    deviation, count = difference(ours.sel(theta=slice(85)), other)
    assert deviation < -60 and count > 15000
    assert difference(ours.sel(theta=slice(86, 90)), other)[0] < -40


def test_a_real_hfss_report(shared):
    ds = xnfft.open_dataset(shared / "formats/hfss-report/rE.csv", frequency=1e9)
    assert ds.e_theta.shape == (1, 181, 361)
    assert ds.e_theta.sel(theta=0, phi=-180).item() == pytest.approx(-15.2997 - 10.6172j)
