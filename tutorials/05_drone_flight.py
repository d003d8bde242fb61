# %% [markdown]
# # A drone flight
#
# *The antenna stands on a mast, so I fly a receiver round it. The path is ragged and there is no phase reference. How
# well must I know where the drone was?*
#
# xnfft needs no grid, only the place and direction of each sample. The antenna is a pair of 300 MHz dipoles, fed to
# beam along x. The drone spirals up round it, pushed about by the wind, with three probes on one receiver.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import xnfft
from xnfft import simulate

antenna = simulate.dipole_array(
    frequency="300 MHz", position=[[-0.125, 0, 0], [0.125, 0, 0]], excitation=[1, -1j], length="0.5 m"
)

progress = np.linspace(0, 1, 150)
bearing = 2 * np.pi * 9 * progress
path = np.column_stack([4 * np.cos(bearing), 4 * np.sin(bearing), 10 * progress - 5])
path += np.random.default_rng(0).normal(scale=0.15, size=path.shape)

flight = simulate.trajectory(frequency="300 MHz", position=path)
flight = simulate.probe_array(flight, "L", spacing="0.6 m").nfft.reduce_coherence("channel")
campaign = simulate.measure(antenna, flight, snr=50)

# A radio link drops out. NaN marks a missing sample.
campaign["signal"][{"position": slice(60, 66)}] = np.nan

solution = campaign.nfft.retrieve()
print(solution.reason.item())

figure = plt.figure(figsize=(11, 4.5), layout="constrained")
campaign.nfft.plot.scan(ax=figure.add_subplot(121, projection="3d"))
solution.nfft.plot.cut(phi=0, reference=antenna, ax=figure.add_subplot(122))
plt.show()

# %% [markdown]
# The wind does no harm, because the log holds the places where the drone really was. The beam is at θ = 90°, with a
# null behind it. The drone flew neither over nor under the mast, so those directions are grey.
#
# ## Errors in the log
#
# What does harm is a logged position that is wrong. `position_error` moves the drone without telling the log.
# `prior="white"` skips the solver's last refinement, which saves time in a study like this.

# %%
spreads = [3, 30, 100]
estimated, true = [], []
for spread in spreads:
    logged = simulate.measure(antenna, flight, snr=50, position_error=f"{spread} mm")
    with warnings.catch_warnings(action="ignore", category=xnfft.UnreliableWarning):
        found = logged.nfft.retrieve(prior="white")
    estimated.append(found.error_estimate.item())
    true.append(found.nfft.deviation(antenna).max_deviation.item())
    print(f"{spread:4} mm: estimated {estimated[-1]:.0f} dB, true {true[-1]:.0f} dB, reliable: {found.reliable.item()}")

figure, ax = plt.subplots(layout="constrained")
ax.semilogx(spreads, true, "o-", label="true error")
ax.semilogx(spreads, estimated, "s--", label="error_estimate")
ax.axhline(-25, color="grey", label="tolerance")
ax.set(xlabel="position error along each axis (mm)", ylabel="largest deviation (dB re peak)")
ax.set_xticks(spreads, spreads)
ax.legend()
plt.show()

# %% [markdown]
# The wavelength is 1 m. With errors of 3 mm, noise still sets the limit. At 30 mm, or λ/30, the pattern is at about the
# tolerance, and at 100 mm it is lost. So this flight needs positions to a centimetre or so.
#
# The estimate follows the true error without being told of the bad log, but it can be a few dB too hopeful.
# Leave a margin.

# %%
assert solution.reliable.item() and solution.nfft.deviation(antenna).max_deviation.item() < -35
assert true[0] < -30 and not found.reliable.item()
