"""What the user types, and how errors speak of it."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from physics import Antenna, sphere_campaign
from scipy.io import savemat

import xnfft
from xnfft import simulate
from xnfft._api.cli.main import build_parser, main
from xnfft._api.cli.models import calibration_of, models_of
from xnfft._api.cli.reading import READING_FLAGS
from xnfft._api.cli.wording import with_flags

SWEEP = np.array([21.9e9, 21.96666667e9, 22.03333333e9])


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaign = sphere_campaign(Antenna(), count=6, frequency=SWEEP)
    campaign.nfft.to_netcdf("1st.nc")
    return campaign


def converted(flags):
    assert main(["convert", *flags.split(), "-o", "out.nc"]) == 0
    return xnfft.open_dataset("out.nc")


def test_every_argument_of_open_dataset_has_a_flag():
    assert set(inspect.signature(xnfft.open_dataset).parameters) - set(READING_FLAGS) == {"path", "chunks"}


@pytest.mark.parametrize("size", ["--aut-size 60mm,50mm,0", "--aut-size 60mm 50mm 0", "--aut-s 60mm,50mm 0"])
def test_a_vector_leaves_the_file_alone(size):
    ds = converted(f"--aut-center -1mm -2mm -3mm {size} 1st.nc")
    assert ds.aut_size.values == pytest.approx([0.06, 0.05, 0])
    assert ds.aut_center.values == pytest.approx([-0.001, -0.002, -0.003])


@pytest.mark.parametrize(("typed", "places"), [("21.97GHz", [1]), ("2.197e10", [1]), ("21.9GHz,22030MHz", None)])
def test_a_frequency_is_picked_as_far_as_its_digits_go(typed, places, capsys):
    if places is None:
        assert main(["info", "1st.nc", "--frequency", typed]) == 1
        assert "--frequency 22.03GHz is not in the file" in capsys.readouterr().err
    else:
        assert converted(f"1st.nc --frequency {typed}").frequency.values.tolist() == SWEEP[places].tolist()
        assert "is taken as 21.9666667 GHz" in capsys.readouterr().err


def test_too_few_digits_are_refused(capsys):
    assert main(["info", "1st.nc", "--frequency", "22.0GHz"]) == 1
    assert "may mean 21.9666667 GHz, 22.0333333 GHz" in capsys.readouterr().err


def test_phases_can_be_ignored(capsys):
    assert main(["info", "1st.nc", "--magnitudes-only"]) == 0
    assert "magnitude only" in capsys.readouterr().out
    assert main(["info", "1st.nc", "--magnitudes-only", "--coherent-files"]) == 1


def test_one_member_of_a_batch_is_selected(scan, capsys):
    both = scan.assign(magnitude=scan.magnitude * xr.DataArray([1, 2], coords={"beam": ["left", "right"]}))
    both.magnitude.attrs = scan.magnitude.attrs
    both.nfft.to_netcdf("both.nc")
    assert converted("both.nc --select beam=right").magnitude.sum() == pytest.approx(2 * scan.magnitude.sum())
    assert main(["info", "both.nc", "--select", "beam=rite"]) == 1
    assert "Did you mean 'right'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        ('Pass frequency="10 GHz", or distance=.', "Pass --frequency 10GHz, or --distance."),
        ("as in units={'length': 'mm', 'frequency': 'GHz'}.", "as in --units length=mm,frequency=GHz."),
        ('columns=["x [mm]", None]', "--columns 'x [mm],'"),
        ('Check aut_size (and coherent_dims="").', "Check --aut-size (and --magnitudes-only)."),
        ("Use refine=False or ground=xnfft.Ground(height=0).", "Use --no-refine or --ground."),
        ("seed must be whole. The frequency is high.", "--seed must be whole. The frequency is high."),
        ("frequency is missing in a/aut_size and aut_size.csv; x=3", None),
    ],
)
def test_messages_name_flags(message, spelled):
    names = [*READING_FLAGS, "refine", "ground", "seed"]
    assert with_flags(message, names, given=["seed"]) == (spelled or message)


def test_the_terms_to_calibrate():
    assert calibration_of(["auto"]) == "auto"
    assert calibration_of(["channels,drift", "outliers"]) == ["channels", "drift", "outliers"]
    assert calibration_of(["channels=0.5dB:10deg,positions=2cm"]) == {
        "channels": ("0.5dB", "10deg"),
        "positions": "2cm",
    }


@pytest.mark.parametrize(
    ("flags", "ground"),
    [
        ("--ground -2m", xnfft.Ground(-2)),
        ("--ground 0 --soil pec", xnfft.Ground(pec=True)),
        ("--ground 0 --soil 13,5mS/m", xnfft.Ground(0, 13, 0.005)),
    ],
)
def test_a_ground_is_stated(flags, ground):
    args = build_parser().parse_args(["retrieve", "1st.nc", "-o", "out.nc", *flags.split()])
    assert repr(models_of(args)["ground"]) == repr(ground)


def test_a_probes_file_and_the_gain_need_no_script(capsys):
    """A short dipole has a gain of 1.76 dBi. It is also the probe, which lies along y in its file."""
    dipole = simulate.dipole_array(frequency=1e9, position=[(0, 0, 0)], direction=(0, 1, 0))
    dipole.nfft.write("probe.cut", theta=range(0, 181, 5), phi=range(0, 360, 15))
    simulate.measure(dipole, simulate.fibonacci_sphere(frequency=1e9, radius=1, count=80), snr=60).nfft.write("scan.nc")
    command = "retrieve scan.nc -o solution.nc --aut-size 4cm,4cm,4cm --probe probe.cut --probe-axes z,y --strict"
    assert main(command.split()) == 0
    assert "PatternProbe" in json.loads(xnfft.open_dataset("solution.nc").options)["probe"]

    power = 2 * dipole.nfft.figures().radiated_power.item()
    assert main(["figures", "solution.nc", "--input-power", f"{power}W", "-o", "figures.csv"]) == 0
    row = pd.read_csv("figures.csv").iloc[0]
    assert (row["directivity [dB]"], row["peak_gain [dB]"]) == pytest.approx((1.76, 1.76 - 3.01), abs=0.05)
    assert row["frequency [Hz]"] == 1e9 and row["reliable"]


def test_labels_in_a_table_of_figures_stay_text():
    pattern = simulate.horn(frequency="10 GHz", size=[0.045, 0.035], length=0.09).nfft.far_field(
        range(0, 181, 5), range(0, 360, 15)
    )
    pattern.expand_dims(beam=["=1+1", "@left"]).nfft.to_netcdf("beams.nc")
    assert main(["figures", "beams.nc", "-o", "f.csv"]) == 0
    assert pd.read_csv("f.csv").beam.tolist() == [" =1+1", " @left"]


def test_the_advice_for_a_matlab_file_is_a_flag(capsys):
    savemat("lab.mat", {"Trace": np.ones((4, 3)), "angles": np.arange(4)})
    assert main(["info", "lab.mat"]) == 1
    assert "--columns Trace=signal" in capsys.readouterr().err
