"""Limits on memory and threads."""

import os
import subprocess
import sys

import numpy as np
import pytest
from gpu import strict_cupy

import xnfft
from xnfft._solvers.arrays import cholesky
from xnfft._util import cgroups, resources

MB = 10**6
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

VERSION_2 = {
    "cgroup": "0::/jobs/mine",
    "mountinfo": "42 32 0:39 / {root}/fs rw shared:9 - cgroup2 cgroup2 rw",
    "fs/jobs/mine/memory.max": "max",
    "fs/jobs/mine/memory.current": 100 * MB,
    "fs/jobs/mine/cpu.max": "max 100000",
    "fs/jobs/memory.max": 500 * MB,
    "fs/jobs/memory.current": 450 * MB,
    "fs/jobs/memory.stat": f"anon 1\nactive_file {50 * MB}\ninactive_file {100 * MB}",
    "fs/jobs/cpu.max": "50000 100000",
}
# As in a container, whose own group is mounted as the top one.
VERSION_1 = {
    "cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/",
    "mountinfo": "36 32 0:33 /docker/a {root}/memory rw - cgroup cgroup rw,memory\n"
    "33 32 0:30 /docker/a {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
    "memory/memory.limit_in_bytes": 500 * MB,
    "memory/memory.usage_in_bytes": 450 * MB,
    "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {150 * MB}",
    "cpu/cpu.cfs_quota_us": 50000,
    "cpu/cpu.cfs_period_us": 100000,
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups_limit_memory_and_cores(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n".format(root=tmp_path))
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(cgroups, "_folders", cgroups._folders.__wrapped__)
    assert cgroups.cgroup_cores.__wrapped__() == 0.5
    with pytest.raises(xnfft.TooLargeError, match="300 MB of memory, and 200 MB is free within the limit of the cont"):
        resources.check_memory(300 * MB, "This", "")


@linux
def test_the_limit_on_the_address_space_counts():
    import psutil

    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 200 * MB, before[1]))
    try:
        resources.check_memory(100 * MB, "This", "")
        with pytest.raises(xnfft.TooLargeError, match="free under ulimit -v"):
            resources.check_memory(300 * MB, "This", "")
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


def test_a_dask_workers_limit_counts():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.Client(n_workers=1, threads_per_worker=1, memory_limit="900MB", **local) as client:
        assert 100 * MB < client.submit(resources.available_memory).result() < 850 * MB


def test_the_memory_of_the_gpu_counts(monkeypatch):
    strict_cupy.install(monkeypatch)
    monkeypatch.setitem(strict_cupy.settings, "memory", 5 * MB)
    resources.check_memory(6 * MB, "This", "")
    with pytest.raises(xnfft.TooLargeError, match="5 MB is free on the GPU"):
        resources.check_memory(6 * MB, "This", "", device="cuda")


def test_a_failed_cholesky_is_noticed_on_the_gpu(monkeypatch):
    cupy = strict_cupy.install(monkeypatch)
    indefinite = cupy.asarray(np.diag([1.0, -1.0]))
    assert np.isfinite(cupy.linalg.cholesky(indefinite).get()).all()
    assert cholesky(indefinite) is None
    assert cholesky(cupy.asarray(4 * np.eye(2))).get() == pytest.approx(2 * np.eye(2))


FOLLOWING_THE_LOAD = """
import time
from threadpoolctl import threadpool_info, threadpool_limits
from xnfft._util import blas

def threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

def after(busy_cores):
    blas._Load._taken_by_others = staticmethod(lambda: busy_cores * time.monotonic())
    for _ in range(2):
        time.sleep(0.06)
        blas.adapt_blas()
    return threads()

blas._LOOK_EVERY, cores = 0.05, len(blas.allowed_cores())
with blas.blas_on_idle_cores():
    assert [after(0), after(cores - 1), after(cores), after(0.1)] == [2, 1, 1, 2]
    with blas.long_blas_calls():
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {2}
    with blas.serial_blas(), blas.long_blas_calls():
        assert after(0) == 1
    assert [threads(), after(cores)] == [2, 1]
assert threads() == 2
with threadpool_limits(1), blas.blas_on_idle_cores():
    assert after(0) == 1
with threadpool_limits(2), blas.serial_blas():
    assert threads() == 1
assert threads() == 2
"""


@linux
@pytest.mark.skipif(resources.core_count() < 2, reason="needs two cores")
def test_blas_takes_idle_cores_only():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", FOLLOWING_THE_LOAD], env=environment, check=True)
