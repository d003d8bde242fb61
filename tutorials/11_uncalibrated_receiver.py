# %% [markdown]
# # My receiver is not calibrated
#
# *Its channels differ, it drifts while it warms up, and now and then it loses the signal. Is the scan lost?*
#
# No. A scan has far more samples than the antenna has degrees of freedom, so the samples can tell much of what the
# instrument did to them. We simulate a three-channel receiver with those three faults.

# %%
import warnings

import matplotlib.pyplot as plt

import xnfft
from xnfft import simulate

size = ["6 cm", "5 cm", "3 cm"]
antenna = simulate.random_antenna(frequency="3 GHz", size=size)
sphere = simulate.fibonacci_sphere(frequency="3 GHz", radius="30 cm", count=120, aut_size=size)
scan = simulate.probe_array(sphere, "L").assign_coords(channel=["corner", "left", "top"])
scan = scan.nfft.reduce_coherence("polarization channel")

gains = {"left": ("0.6 dB", "-12 deg"), "top": ("-0.3 dB", "7 deg")}
campaign = simulate.measure(antenna, scan, snr=60, faults={"channels": gains, "drift": "0.3 dB", "outliers": 0.02})

# %% [markdown]
# ## With and without calibration
#
# `retrieve()` calibrates by default, and is told nothing of the faults. `calibrate=False` takes the receiver as
# perfect, and shows what they would have cost.

# %%
solution = campaign.nfft.retrieve()
with warnings.catch_warnings(action="ignore", category=xnfft.XnfftWarning):
    naive = campaign.nfft.retrieve(calibrate=False)

errors = [own.nfft.deviation(antenna).max_deviation.item() for own in (naive, solution)]
print(f"true error: {errors[0]:.0f} dB without calibration, and {errors[1]:.0f} dB with it")
print(solution.reason.item())

# %% [markdown]
# `reason` gives the verdict, and `findings()` all that was found. Gains are given against the channels' mean, since a
# gain that all channels share looks like a stronger antenna. Each finding is also a variable, with its uncertainty.

# %%
print(solution.nfft.findings()[["code", "size", "uncertainty", "unit", "action"]].to_string())
names = ["channel_level", "channel_level_uncertainty", "channel_phase", "channel_phase_uncertainty"]
print(solution[names].squeeze("frequency", drop=True).reset_coords(drop=True).to_dataframe().round(3).to_string())
solution.nfft.plot.calibration()
plt.show()

# %% [markdown]
# ## A misaligned range
#
# The positioner is part of the instrument too. Here θ reads 1.5° too high, and its axis misses that of φ by 5 mm. The
# findings say what to adjust. Until that is done, `calibration()` keeps them for the next antenna.

# %%
grid = simulate.sphere(frequency="3 GHz", radius="30 cm", step=15, aut_size=size)
faults = {"alignment": ("-1.5 deg", "5 mm")}
misaligned = simulate.measure(antenna, grid, snr=70, faults=faults).nfft.retrieve()
print(*misaligned.nfft.findings().query("action == 'corrected'").text, sep="\n")

other = simulate.measure(simulate.random_antenna(frequency="3 GHz", size=size, seed=1), grid, snr=30, faults=faults)
print(other.nfft.retrieve(calibrate=misaligned.nfft.calibration(), tolerance=-20).reason.item())

# %% [markdown]
# ## What the samples cannot show
#
# Some errors look exactly like an antenna. Here, the whole sphere might be a little larger than recorded. If you know
# how large such an error may be, state it, and it goes into the estimate. A mapping fits only the terms that it names,
# and `None` leaves a size to the samples.

# %%
stated = campaign.nfft.retrieve(calibrate={"channels": None, "drift": None, "outliers": None, "surfaces": "2 cm"})
print(f"estimate: {solution.error_estimate.item():.0f} dB")
print(f"with the radius in doubt: {stated.error_estimate.item():.0f} dB")

# %%
assert solution.calibrated.item() == "channels drift outliers"
assert solution.reliable.item()
assert abs(misaligned.theta_zero.item() + 1.5) < 0.1
assert not naive.reliable.item()
assert errors[1] < -40 < -20 < errors[0]
assert stated.error_estimate > solution.error_estimate
