import os
import subprocess
import sys
import time
import warnings
from contextlib import suppress

import numpy as np
import pint_xarray  # noqa: F401
import psutil
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, sphere_campaign, spiral
from threadpoolctl import threadpool_info

import xnfft
from xnfft._forward.geometry.coverage import BlindCones
from xnfft._retrieval import lazy
from xnfft._retrieval.workers import executors
from xnfft._util.resources import thread_count

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.filterwarnings("ignore::xnfft.XnfftWarning")
SWEEP = FREQUENCY * np.array([0.2, 0.1, 0.25, 0.15])
THREAD_VARIABLES = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
SMALL = {"sources": xnfft.SphericalWaves()}


def sweep(coherent_dims="polarization channel", count=24):
    return sphere_campaign(Antenna(), coherent_dims, count=count, frequency=SWEEP)


def serial(campaign, **arguments):
    with executors.one_thread():
        return campaign.nfft.retrieve(client=False, **SMALL | arguments)


def assert_same(solution, expected):
    xr.testing.assert_allclose(solution, expected, rtol=1e-6, atol=1e-9)
    assert solution.attrs == expected.attrs
    assert {n: v.attrs for n, v in solution.variables.items()} == {n: v.attrs for n, v in expected.variables.items()}


def with_gaps(ds):
    ds["magnitude"][2, 3:6] = np.nan
    ds["phase"][1, 7, 0, 1] = np.nan
    return ds.assign(temperature=("frequency", [20.0, 21, 22, 23], {"units": "K"}))


def in_pairs(ds):
    """Frequencies 0 and 2 share their phases, and so do 1 and 3."""
    labels = xr.DataArray([0, 1, 0, 1], dims="frequency") + 2 * xr.DataArray(np.arange(24), dims="position")
    return ds.assign(coherence_group=labels)


def as_signal(ds):
    signal = (ds.magnitude * np.exp(1j * np.radians(ds.phase))).assign_attrs(units="V/m")
    return ds.drop_vars(["magnitude", "phase"]).assign(signal=signal.transpose("channel", "frequency", ...))


@pytest.fixture
def solved(monkeypatch):
    """The frequencies of each cluster that a lazy solution has solved."""
    calls, original = [], lazy.solve_cluster

    def counted(campaign, indices, *rest):
        calls.append(campaign.frequencies[indices].tolist())
        return original(campaign, indices, *rest)

    monkeypatch.setattr(lazy, "solve_cluster", counted)
    return calls


@pytest.mark.parametrize(
    ("make", "chunks", "clusters"),
    [
        (lambda: with_gaps(sweep()), {"frequency": 3, "position": 16}, [[0], [1], [2], [3]]),
        (lambda: as_signal(sweep(None)), {"frequency": 1}, [[0], [1], [2], [3]]),
        (lambda: in_pairs(sweep("frequency polarization channel")), {"frequency": 1}, [[0, 2], [1, 3]]),
        (lambda: sweep("frequency polarization channel"), {"frequency": 2}, [[0, 1, 2, 3]]),
    ],
)
def test_a_lazy_solution_equals_the_serial_one(make, chunks, clusters, solved):
    campaign = make()
    solution = campaign.chunk(chunks).nfft.retrieve(**SMALL)
    assert solved == [] and solution.coefficients.chunks[0] == (1, 1, 1, 1)
    assert_same(solution.compute(), serial(campaign))
    assert sorted(solved) == sorted(SWEEP[cluster].tolist() for cluster in clusters)


def test_samples_are_read_only_for_the_frequencies_asked_for(solved):
    campaign, reads = sweep(None).chunk(frequency=1), []

    def read(block, block_id=None):
        reads.append(block_id[0])
        return block

    for name in ("magnitude", "phase"):
        campaign[name].data = campaign[name].data.map_blocks(read, meta=np.empty((0,) * 4))
    solution = campaign.nfft.retrieve(calibrate=False)
    assert reads == []
    pattern = solution.isel(frequency=[1, 2]).nfft.far_field([30, 60], 0)
    assert sorted(reads) == [1, 1, 2, 2] and sorted(solved) == [[SWEEP[1]], [SWEEP[2]]]
    expected = sweep(None).isel(frequency=[1, 2]).nfft.retrieve(calibrate=False).nfft.far_field([30, 60], 0)
    np.testing.assert_allclose(pattern.e_theta, expected.e_theta, rtol=1e-5)


def test_a_lazy_solution_is_solved_once_for_a_file(solved, tmp_path):
    campaign = sweep(None)
    campaign.nfft.to_netcdf(tmp_path / "scan.nc")
    with xr.open_dataset(tmp_path / "scan.nc", chunks={"frequency": 2}) as opened:
        opened.nfft.retrieve(**SMALL).nfft.to_netcdf(tmp_path / "solution.nc")
    assert len(solved) == 4
    xr.testing.assert_allclose(xnfft.open_dataset(tmp_path / "solution.nc"), serial(campaign))


def test_bad_geometry_is_refused_at_once_and_bad_samples_when_computed():
    campaign = sweep(None)
    with pytest.raises(xnfft.InputError, match="inside the sources"):
        campaign.chunk(frequency=1).nfft.retrieve(sources=xnfft.Dipoles(xnfft.Sphere(3.5)))
    campaign["magnitude"][2] = np.nan
    solution = campaign.chunk(frequency=1).nfft.retrieve(**SMALL)
    with pytest.raises(xnfft.InputError, match=r"(?s)At 74\.9481145 MHz.*all NaN"):
        solution.compute()


def test_a_quantified_chunked_campaign_can_be_computed():
    campaign = sweep(None).isel(frequency=[1])
    assert_same(campaign.chunk(frequency=1).pint.quantify().nfft.retrieve(**SMALL).compute(), serial(campaign))


def test_lazy_tasks_warn():
    solution = sweep(None).chunk(frequency=1).nfft.retrieve(tolerance=-200, **SMALL)
    with pytest.warns(xnfft.UnreliableWarning, match="not reliable"):
        solution.isel(frequency=0).compute()


def test_fewer_cones_never_make_a_blind_direction_valid():
    rng, directions = np.random.default_rng(0), spiral(5000)[0]
    cones = BlindCones(rng.permutation(directions)[:30], rng.uniform(0.05, 0.3, 30))
    fewer = lazy.fewer_cones(cones, 20)
    assert fewer.angles.size == 20 and fewer.valid(directions).mean() > 0.4
    assert not (fewer.valid(directions) & ~cones.valid(directions)).any()


OVERLAPPING = """
import time
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from xnfft._util.resources import thread_count
from xnfft._retrieval.workers.executors import spread

def threads(pause=0):
    time.sleep(pause)
    return [thread_count(), *(pool["num_threads"] for pool in threadpool_info())]

before = threads()
with ThreadPoolExecutor(2) as pool:
    during = spread(pool, threads, [0.1, 0.4])
    assert threads() == before and before[0] == 2 and during == [[1] * len(before)] * 2, (before, during, threads())
"""


def test_overlapping_tasks_keep_one_thread_and_restore_the_rest():
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "2")
    subprocess.run([sys.executable, "-c", OVERLAPPING], env=environment, check=True)


@pytest.mark.parametrize("client", ["tcp://scheduler", True])
def test_a_client_must_be_one(client):
    with pytest.raises(xnfft.InputError, match="client must be"):
        sweep(None).nfft.retrieve(client=client)


@pytest.fixture(scope="module")
def cluster():
    # Without Dask's own limits in the environment, only xnfft's keep the workers to one thread.
    threads = dict.fromkeys(THREAD_VARIABLES, 2)
    settings = {"distributed.nanny.pre-spawn-environ": threads, "distributed.worker.profile.enabled": False}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with pytest.MonkeyPatch.context() as patch, dask.config.set(settings):
        for name in threads:
            patch.setenv(name, "2")
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as running:
            patch.undo()
            yield running


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=120)
        yield connected


def watched_sources(folder, fatal=False):
    """Spherical waves that note where and how they are laid out. If fatal, the first worker to try dies."""
    home = os.getpid()

    class Watched(xnfft.SphericalWaves):
        def _part(self, *args):
            if os.getpid() != home:
                pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
                (folder / f"{os.getpid()}-{time.monotonic_ns()}").write_text(str(max(thread_count(), *pools)))
                if fatal:
                    with suppress(FileExistsError):
                        folder.with_suffix(".died").mkdir()
                        os._exit(1)
            return super()._part(*args)

    folder.mkdir()
    return Watched()


@pytest.mark.parametrize("chunked", [False, True])
def test_workers_give_the_serial_result_on_one_thread_each(client, tmp_path, chunked):
    campaign, sources = with_gaps(sweep()), watched_sources(tmp_path / "notes")
    solution = (campaign.chunk(frequency=1) if chunked else campaign).nfft.retrieve(sources=sources).compute()
    assert [note.read_text() for note in (tmp_path / "notes").iterdir()] == ["1"] * 4
    assert_same(solution, serial(campaign, sources=sources))
    assert set(client.run(lambda: os.environ["OMP_NUM_THREADS"]).values()) == {"2"}
    listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_restarts_of_one_frequency_go_to_the_workers(client):
    campaign = sphere_campaign(Antenna(), "", count=25, radii=(2, 4), channels=1, frequency=SWEEP[1])
    with distributed.get_task_stream(client) as stream, executors.one_thread():
        solution = campaign.nfft.retrieve(restarts=6, client=client, progress=True)
    assert len(stream.data) >= 2
    assert_same(solution, serial(campaign, restarts=6, sources=None))


@pytest.mark.parametrize("chunked", [False, True])
def test_warnings_reach_the_user_from_workers(client, chunked):
    campaign = sweep(None).chunk(frequency=1) if chunked else sweep(None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        campaign.nfft.retrieve(tolerance=-200, **SMALL).compute()
        for _ in range(200):
            if xnfft.UnreliableWarning in [warning.category for warning in caught]:
                break
            time.sleep(0.05)
    assert xnfft.UnreliableWarning in [warning.category for warning in caught]


def test_a_sweep_survives_the_death_of_a_worker(client, tmp_path):
    campaign, sources = sweep(), watched_sources(tmp_path / "notes", fatal=True)
    solution = campaign.nfft.retrieve(sources=sources)
    assert (tmp_path / "notes.died").exists() and len(list((tmp_path / "notes").iterdir())) > 4
    assert_same(solution, serial(campaign, sources=sources))
