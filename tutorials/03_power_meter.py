# %% [markdown]
# # Only a power meter
#
# *I can measure power, but no phase at all. What do I have to scan?*
#
# Two planes. The way in which the magnitude changes from one to the other holds the phase. We try it on an aperture
# whose beam squints by 15°, which is a matter of phase alone.

# %%
import warnings

import matplotlib.pyplot as plt

import xnfft
from xnfft import simulate

antenna = simulate.aperture(frequency="10 GHz", size=["50 mm", "40 mm"], taper="cosine", steer=(15, 0))
scan = simulate.plane(frequency="10 GHz", size="210 mm", distance=["30 mm", "80 mm"], step="14 mm")
campaign = simulate.measure(antenna, scan, snr=60).nfft.reduce_coherence("none")
print(campaign.nfft)

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for surface, ax in enumerate(axes):
    campaign.nfft.plot.near_field(surface=surface, dynamic_range=40, ax=ax)
plt.show()

# %% [markdown]
# From the near plane to the far one, the spot widens and moves towards +x. The planes must differ like this: two that
# lie close together say no more than one.
#
# The call is the same as for any other data. A campaign with no `phase` is one in which each sample is its own group.

# %%
solution = campaign.nfft.retrieve()
print(solution.reason.item())

# %% [markdown]
# ## Would one plane have done?

# %%
one_plane = campaign.isel(position=campaign.z.squeeze() > 0.05)
with warnings.catch_warnings(action="ignore", category=xnfft.UnreliableWarning):
    guess = one_plane.nfft.retrieve()
print(guess.reason.item())

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
errors = {}
for ax, (name, found) in zip(axes, {"two planes": solution, "one plane": guess}.items(), strict=True):
    errors[name] = found.nfft.deviation(antenna).max_deviation.item()
    print(f"{name}: residual {found.residual.item():.0f} dB, true error {errors[name]:.0f} dB")
    found.nfft.plot.cut(phi=0, reference=antenna, ax=ax).set(title=name, xlim=(-90, 90))
plt.show()

# %% [markdown]
# Both results fit their samples equally well, and both look like a pattern. But one plane gives a wrong one: its dotted
# deviation from the dashed truth comes within 10 dB of the peak. Its wide band shows that xnfft knows this.
#
# With magnitudes alone there is seldom a certificate that the fit is the best, so the verdict also asks that
# independent starts agree. Measure both polarizations, keep the box tight, and keep the noise low.

# %%
assert solution.reliable.item() and errors["two planes"] < -30
assert not guess.reliable.item()
