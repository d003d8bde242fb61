import json
import os
import pickle
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, sphere_campaign

import xnfft
from xnfft._api.cli.main import main
from xnfft._retrieval import retrieve

SWEEP = FREQUENCY * np.linspace(0.1, 0.2, 5)
COMMAND = ["retrieve", "scan.nc", "-o", "solution.nc", "--sources", "electric", "--spacing", "0.4"]
# The real command, held at one frequency so that a signal finds it there. Worker processes run the top part too.
HELD = f"""
import pathlib, signal, sys, time
if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
from xnfft._api.cli.main import main
from xnfft._retrieval import retrieve

def held(campaign, indices, *rest, solve=retrieve.solve_cluster):
    if campaign.frequencies[indices[0]] >= {SWEEP[3]}:
        pathlib.Path("held").touch()
        time.sleep(300)
    return solve(campaign, indices, *rest)

retrieve.solve_cluster = held
if __name__ == "__main__":
    sys.exit(main())
"""


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaign = sphere_campaign(Antenna(), "polarization channel", count=20, frequency=SWEEP)
    campaign.nfft.to_netcdf("scan.nc")
    return campaign


@pytest.fixture
def solved(monkeypatch):
    """The frequency indices first solved in this process. Put None in the list to interrupt at the third."""
    calls, original = [], retrieve.solve_cluster

    def counted(campaign, indices, setups, request, *rest):
        if None in calls and len(calls) == 3:
            calls.clear()
            raise KeyboardInterrupt
        calls.extend([] if request.known.parts else indices)
        return original(campaign, indices, setups, request, *rest)

    monkeypatch.setattr(retrieve, "solve_cluster", counted)
    return calls


def assert_as_in_python(scan, **arguments):
    expected = scan.nfft.retrieve(sources=xnfft.Dipoles(kind="electric", spacing=0.4), **arguments)
    found = xnfft.open_dataset("solution.nc")
    xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    assert found.attrs["options"] == expected.attrs["options"]


def test_the_command_writes_a_solution_and_prints_the_verdict(scan, tmp_path, capsys):
    assert (
        main([*COMMAND, "--strict", "--seed=3", "--prior=white", "--tolerance", "-20dB", "--noise-level", "-70"]) == 0
    )
    assert "5 of 5 reliable" in capsys.readouterr().out
    assert_as_in_python(scan, seed=3, prior="white", tolerance=-20, noise_level=-70)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scan.nc", "solution.nc"]


def test_flags_reach_the_solver(scan):
    inwards = {"n" + axis: -scan[axis].isel(channel=0, drop=True).variable for axis in "xyz"}
    scan.assign_coords({name: (v.dims, v.values) for name, v in inwards.items()}).nfft.to_netcdf("scan.nc")
    flags = "--sources huygens --spacing 300mm --waveguide 3500mm,700mm --engine dense --precision single --no-refine"
    assert main([*COMMAND, *flags.split(), "--method=linearized", f"--frequency={SWEEP[4]}"]) == 0
    solution = xnfft.open_dataset("solution.nc")
    options = json.loads(solution.attrs["options"])
    assert solution.attrs["method"] == "linearized" and solution.sizes["frequency"] == 1
    assert (options["engine"], options["precision"], options["refine"]) == ("dense", "single", False)
    assert "huygens" in options["sources"] and "0.3" in options["sources"] and "0.7" in options["probe"]


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--strict"], 3)])
def test_an_unreliable_result_is_written_and_fails_only_if_strict(flags, status, capsys):
    assert main([*COMMAND, "--tolerance", "-200", *flags]) == status
    printed = capsys.readouterr()
    assert "UNRELIABLE" in printed.out and "xnfft: warning" in printed.err
    assert not xnfft.open_dataset("solution.nc").reliable.any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o scan.nc", "is an input"),
        ("-o link.nc", "is an input"),
        ("-o nowhere/solution.nc", "does not exist"),
        ("--method linearised", "Did you mean 'linearized'"),
        ("--option nonsense=1", "nonsense"),
        ("--option nonsense", "NAME=VALUE"),
        ("--tolerance high", "tolerance"),
        ("--seed -1", "seed"),
        ("--workers 0", "--workers"),
        ("--engine quick", "engine"),
        ("--sources spherical-waves", "is for dipoles"),
        ("--waveguide WR91", "WR-90"),
        ("--aut-size 9,9,9", "inside"),
    ],
)
def test_bad_input_gets_one_message(flags, message, tmp_path, capsys):
    (tmp_path / "link.nc").hardlink_to("scan.nc")
    before = (tmp_path / "scan.nc").read_bytes()
    assert main([*COMMAND, *flags.split()]) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / "scan.nc").read_bytes() == before and len(list(tmp_path.iterdir())) == 2


def test_spherical_waves_are_a_choice():
    assert main([*COMMAND[:4], "--sources=spherical-waves", f"--frequency={SWEEP[0]}"]) == 0
    assert xnfft.open_dataset("solution.nc").part_kind.item() == 2


def test_a_pattern_that_matches_the_output_is_refused(capsys):
    assert main(["retrieve", "sc*.nc", "-o", "scan.nc"]) == 1 and "is an input" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
@pytest.mark.parametrize("engine", ["dense", "direct"])
def test_restarts_can_go_to_plain_processes(engine):
    class Pickling(ThreadPoolExecutor):
        count = 0

        def submit(self, task):
            self.count += 1
            return super().submit(pickle.loads(pickle.dumps(task)))

    campaign = sphere_campaign(Antenna(), "", count=20, radii=(2, 4), channels=1, frequency=SWEEP[0])
    with Pickling(1) as executor:
        campaign.nfft.retrieve(engine=engine, restarts=2, client=executor, progress=True)
    assert executor.count


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "workers"), [("SIGKILL", "1"), ("SIGINT", "2")])
def test_a_stopped_sweep_resumes(scan, tmp_path, solved, capsys, name, workers):
    (tmp_path / "xnfft").write_text(HELD)
    command = [sys.executable, "xnfft", *COMMAND, "--workers", workers]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            saved = tmp_path / "solution.nc.partial"
            wait_for(lambda: process.poll() is not None or ((tmp_path / "held").exists() and whole_files(saved) == 3))
            children = psutil.Process(process.pid).children()
            os.killpg(process.pid, getattr(signal, name))
            errors = process.communicate(timeout=100)[1]
        finally:
            process.kill()
    kept = "xnfft: the frequencies that are done are in solution.nc.partial; the same command goes on\n"
    assert (process.returncode, errors) == ((130, kept + "xnfft: interrupted\n") if name == "SIGINT" else (-9, ""))
    wait_for(lambda: all(map(has_ended, children)))
    assert main(COMMAND) == 0
    assert solved == [3, 4] and "3 of 5 frequencies done" in capsys.readouterr().err and not saved.exists()
    assert_as_in_python(scan)


def whole_files(folder):
    return sum(map(zipfile.is_zipfile, folder.glob("*.npz")))


@pytest.fixture
def interrupted(solved, tmp_path):
    """The checkpoints of the first two frequencies."""
    solved.append(None)
    assert main(COMMAND) == 130
    return sorted((tmp_path / "solution.nc.partial").iterdir())


def test_a_resumed_run_is_identical(scan, interrupted, solved):
    assert main(COMMAND) == 0 and main([*COMMAND, "-o", "straight.nc"]) == 0
    assert solved == [2, 3, 4, 0, 1, 2, 3, 4]
    xr.testing.assert_identical(xnfft.open_dataset("solution.nc"), xnfft.open_dataset("straight.nc"))


@pytest.mark.parametrize(
    "flags", ["--seed 1", "--aut-size 0.8,0.6,0.41", "--offset 0,0,1um", "--coherent-dims=channel"]
)
def test_work_from_other_options_is_not_reused(interrupted, solved, flags):
    assert main([*COMMAND, *flags.split()]) == 0
    assert solved == [0, 1, 2, 3, 4] and not interrupted[0].parent.exists()


def test_only_a_frequency_with_other_data_is_solved_again(scan, interrupted, solved):
    scan["magnitude"][1, 0, 0, 0] *= 1 + 1e-9
    scan.nfft.to_netcdf("scan.nc")
    assert main(COMMAND) == 0 and solved == [1, 2, 3, 4]


def test_damaged_checkpoints_are_solved_again_and_other_files_kept(scan, interrupted, solved):
    first, second = (bytearray(path.read_bytes()) for path in interrupted)
    second[1000] ^= 1
    interrupted[0].write_bytes(first[: len(first) // 2]), interrupted[1].write_bytes(second)
    interrupted[0].with_name("notes.txt").touch()
    assert main(COMMAND) == 0 and solved == [0, 1, 2, 3, 4]
    assert [path.name for path in interrupted[0].parent.iterdir()] == ["notes.txt"]
    assert_as_in_python(scan)


def test_the_classical_transform(capsys):
    assert main([*COMMAND[:4], "--method", "classical"]) != 0
    assert "Leave out --method" in capsys.readouterr().err
    antenna = xnfft.simulate.random_antenna(frequency=SWEEP[-2:], size=[2, 2, 1])
    ds = xnfft.simulate.measure(antenna, xnfft.simulate.sphere(frequency=SWEEP[-2:], radius=9, step=15), snr=70)
    ds.drop_vars(["aut_size", "aut_center"]).nfft.to_netcdf("scan.nc")
    assert main([*COMMAND[:4], "--method", "classical", "--strict"]) == 0
    solution = xnfft.open_dataset("solution.nc")
    assert solution.method == "classical" and (solution.nfft.deviation(antenna).max_deviation < -60).all()
