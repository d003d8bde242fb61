# %% [markdown]
# # A large sweep with Dask
#
# *My sweep has hundreds of frequencies. How do I use all my cores, without loading the whole file?*
#
# Frequencies that share no coherence group are separate problems. Open the file in chunks, and each becomes a Dask
# task. This needs `pip install "xnfft[dask]"`. Our sweep is short, but the code is the same for a long one.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster

import xnfft
from xnfft import simulate

scratch = tempfile.TemporaryDirectory()
sweep = Path(scratch.name) / "sweep.nc"

frequencies = np.linspace(8e9, 12e9, 4)
horn = simulate.horn(frequency=frequencies, size=["30 mm", "20 mm"], length="60 mm")
scan = simulate.probe_array(simulate.fibonacci_sphere(frequency=frequencies, radius="120 mm", count=80), "L")
simulate.measure(horn, scan, snr=60).nfft.reduce_coherence("channel").nfft.to_netcdf(sweep)

# %% [markdown]
# ## A lazy solution
#
# On a chunked campaign, `retrieve()` checks the geometry and returns at once. Nothing is solved yet.

# %%
campaign = xnfft.open_dataset(sweep, chunks={"frequency": 1})
lazy = campaign.nfft.retrieve()
print(lazy.error_estimate.data)

# %% [markdown]
# ## Workers
#
# Each task runs on one thread, so give the cluster as many threads as you have cores. These workers are threads of this
# process, which start at once. For a long sweep, processes are quicker: pass `processes=True`, and in a script put
# everything but the imports under `if __name__ == "__main__":`, since each worker imports the script. For several
# machines, give `Client` your scheduler's address.

# %%
cluster = LocalCluster(
    n_workers=2,
    threads_per_worker=1,
    processes=False,
    local_directory=scratch.name,
    # Listen on this machine only, on free ports, with no dashboard.
    protocol="tcp",
    host="127.0.0.1",
    dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
)
with cluster, Client(cluster):
    solution = lazy.compute()

campaign.close()
scratch.cleanup()
print("reliable:", solution.reliable.values)

# %% [markdown]
# Call `compute()` once: every request to a lazy solution solves anew. A worker's warnings cannot stop your script, so
# test `reliable` yourself. A campaign that is not chunked uses the active client too, and is solved at once.

# %%
pattern = solution.nfft.far_field(theta=range(-180, 181, 2), phi=[0, 90])
truth = horn.nfft.far_field(theta=pattern.theta, phi=pattern.phi)
errors = pattern.nfft.deviation(truth).max_deviation

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
left.plot(frequencies / 1e9, truth.peak_directivity, "k--", label="true")
left.plot(frequencies / 1e9, pattern.peak_directivity, "o", label="retrieved")
left.set(xlabel="frequency (GHz)", ylabel="directivity (dBi)")
left.legend()
right.plot(frequencies / 1e9, solution.error_estimate, "s--", label="error_estimate")
right.plot(frequencies / 1e9, errors, "o-", label="true error in two cuts")
right.set(xlabel="frequency (GHz)", ylabel="largest deviation (dB re peak)", ylim=(-70, -20))
right.legend()
plt.show()

# %% [markdown]
# The horn's directivity rises with frequency, and the retrieved points lie on the true line. On the right, look for a
# frequency that stands out: each is solved and judged on its own.
#
# Without Python, `xnfft retrieve sweep.nc -o solution.nc --workers 4` does the same, and resumes if it is interrupted.

# %%
assert solution.reliable.all()
assert errors.max() < -35
