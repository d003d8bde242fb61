"""Numbers as other builds of a solver print them, and settings that change what they mean."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xnfft

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
TURN = np.exp(1j * np.radians(20))
pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")


@pytest.fixture
def opened(tmp_path):
    def read(text, **options):
        (tmp_path / "saved").write_text(text)
        return xnfft.open_dataset(tmp_path / "saved", **options)

    return read


@pytest.mark.parametrize("name", ["nec_short_gain.out", "nec_commas.out"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("E-01", "D-01"),
        ("0.0000E+00", "1.0000-120"),
        ("-999.99", "*******"),
        ("-999.99", "-1.#INF0"),
        (" -999.99", "-999.99"),
        ("LINEAR", ""),
        ("1.4500E+02", "145"),
        ("20.00", "20"),
        ("1.4500E+02 MHz", "0.145 GHz"),
        ("\n", "\n\f"),
    ],
)
def test_nec_patterns(opened, name, old, new):
    ds = opened((INPUTS / name).read_text().replace(old, new))
    assert ds.e_theta.sel(frequency=145e6).values == pytest.approx(TURN * np.array([[0.1, 0.3], [0.2, 0.4]]))
    assert abs(ds.e_phi).max() < 1e-100


@pytest.mark.parametrize("title", ["- - - NEAR ELECTRIC FIELDS - - -", ""])
def test_nec_near_field_with_its_peak(opened, title):
    ds = opened(re.sub("- - - NEAR.*", title, (INPUTS / "nec_peak_column.out").read_text()))
    assert ds.signal.isel(polarization=0).values.ravel() == pytest.approx(TURN * (1 + ds.x + 2 * ds.y).values)


@pytest.mark.parametrize(("old", "new"), [("3.0000E-01", "**********"), ("30.00   90.00", "30.00190.00")])
def test_nec_numbers_that_are_lost(opened, old, new):
    with pytest.raises(xnfft.InputError, match="line 9"):
        opened((INPUTS / "nec_short_gain.out").read_text().replace(old, new))


@pytest.mark.skipif(not shutil.which("nec2c"), reason="needs nec2c")
def test_nec_settings(tmp_path, opened):
    def run(*cards, comments=("CM",)):
        deck = [*comments, "CE", "GW 1 11 0 0 1 0 0 1.5 0.001", "GE 0", "FR 0 1 0 0 300 0", *cards, "EN", ""]
        (tmp_path / "a.nec").write_text("\n".join(deck))
        subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=tmp_path, check=True, timeout=60)
        return (tmp_path / "a.out").read_text()

    feed, pattern = "EX 0 1 6 0 1 0", "RP 0 3 2 1000 30 0 30 90"
    with pytest.warns(xnfft.XnfftWarning, match="scattered"):
        assert "gain" not in opened(run("EX 1 1 1 0 90 0 0", pattern))
    with pytest.warns(xnfft.XnfftWarning, match="ground="):
        opened(run("GN 1", feed, "NE 0 2 2 1 1 1 3 1 1 0"))
    notes = ["CM Plane wave theta", "CM --- radiation patterns ---", "CM 3 elements", "CM Frequency: 144 MHz"]
    xr.testing.assert_identical(opened(run(feed, pattern, comments=notes)), opened(run(feed, pattern)))
    with pytest.raises(xnfft.InputError, match="average gain"):
        opened(run(feed, pattern.replace("1000", "1002")))
    untitled = re.sub(".*RADIATION PATTERNS.*", "", run(feed, f"{pattern} 12.3"))
    xr.testing.assert_allclose(opened(untitled), opened(run(feed, pattern)), rtol=1e-3)


def test_openems_dump_types(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = shutil.copy(INPUTS / "openems_dump_type.h5", tmp_path)
    for kind, unit in ((0, "V/m"), (1, "A/m"), (10, "V/m"), (11, "A/m")):
        with h5py.File(path, "a") as file:
            file.attrs["dump_type"] = kind
        assert xnfft.open_dataset(path).signal.units == unit
    with pytest.raises(xnfft.InputError, match="holds H"):
        xnfft.open_dataset(path, field="E")
    with pytest.warns(xnfft.XnfftWarning, match="field="):
        xnfft.open_dataset(INPUTS / "Hplane.h5")
    assert xnfft.open_dataset(INPUTS / "Hplane.h5", field="H").signal.units == "A/m"


@pytest.mark.parametrize("medium", [{}, {"Eps_r": [1.1], "Mue_r": [2.0]}])
def test_openems_far_field_in_a_medium(tmp_path, medium):
    path = shutil.copy(INPUTS / "openems_medium.h5", tmp_path)
    with pytest.importorskip("h5py").File(path, "a") as file:
        file["nf2ff"].attrs.update(medium)
    with pytest.warns(xnfft.XnfftWarning, match="medium with Eps_r"):
        ds = xnfft.open_dataset(path)
    assert abs(ds.e_theta - np.sin(np.radians(ds.theta))).max() < 1e-5


def test_fortran_s_numbers_that_touch(opened):
    ds = opened("text\n10 10 2 0 1 1 2\n" + " 0.1000E+01-0.2000E+01-0.3000D+01 0.4000-100\n" * 2, frequency=1e9)
    assert (ds.e_phi / ds.e_theta).values.ravel() == pytest.approx([-3 / (1 - 2j)] * 2)


def test_feko_s_units_and_plane_waves(opened):
    def text(*keys):
        head = ["##File Type: Electric near field", "#Frequency: 1e9", "#No. of X Samples: 2", *keys]
        return "\n".join([*head, '#"X" "Y" "Z" "Re(Ex)" "Im(Ex)"', "0 0 50 1 0", "10 0 50 2 0"])

    ds = opened(text("#Spatial Units: mm", "#Result Units: mV/m", "#Origin: (5, 0, 0)"))
    assert (ds.x.values, ds.signal.units) == (pytest.approx([0.005, 0.015]), "mV/m")
    with pytest.warns(xnfft.XnfftWarning, match="plane wave"):
        opened(text("#Incident Wave Direction: (90, 0)"))
