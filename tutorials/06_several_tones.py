# %% [markdown]
# # Several tones
#
# *The antenna sends a modulated signal, and my one-channel receiver keeps the phases between its tones. Is that of any
# use?*
#
# It is. The tones at one probe placement share one unknown phase, so each frequency helps the others. In a campaign,
# that is `coherent_dims="frequency"`. To get there from raw time records, see `xnfft.multitone_signal`.
#
# The scan is sparse and noisy: 45 stops on each of two spheres, at a signal-to-noise ratio of 48 dB.

# %%
import warnings

import matplotlib.pyplot as plt

import xnfft
from xnfft import simulate

tones = ["2 GHz", "2.5 GHz", "3 GHz"]
antenna = simulate.random_antenna(frequency=tones, size=["6 cm", "5 cm", "4 cm"])
scan = simulate.fibonacci_sphere(frequency=tones, radius=["15 cm", "30 cm"], count=45)
campaign = simulate.measure(antenna, scan, snr=48).nfft.reduce_coherence("frequency")
print(campaign.nfft)

# %% [markdown]
# Frequencies that share groups are solved together. To see what that is worth, we also solve the highest tone alone,
# which leaves only its magnitudes.

# %%
together = campaign.nfft.retrieve()
with warnings.catch_warnings(action="ignore", category=xnfft.UnreliableWarning):
    alone = campaign.sel(frequency=[3e9]).nfft.retrieve()

errors = {}
for name, solution in {"together": together, "alone": alone}.items():
    errors[name] = solution.nfft.deviation(antenna).max_deviation.values
    print(f"{name}: true error {errors[name].round()} dB, reliable: {solution.reliable.values}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
together.nfft.plot.cut(phi=0, frequency="3 GHz", reference=antenna, ax=left).set_title("3 GHz, with the other tones")
alone.nfft.plot.cut(phi=0, reference=antenna, ax=right).set_title("3 GHz alone")
plt.show()

# %% [markdown]
# Compare the dotted deviations from the truth. The same samples at 3 GHz give a pattern that is about 10 dB more
# accurate with the other tones than alone, and that brings it within the tolerance of −25 dB.
#
# Tones help only if their fields differ. Spread them by about `frequency_step`, which `assess()` gives, and keep the
# second surface: on one sphere, the tones tie the phases only loosely.

# %%
assert together.reliable.all() and errors["together"].max() < -25
assert errors["together"][-1] < errors["alone"].item() - 5
