# %% [markdown]
# # Which element is broken?
#
# *My array has lost gain, and its nulls have filled in. Which element do I open?*
#
# The array has 3 × 3 dipoles. We give element 2 a bad connector, which halves its amplitude, and wire element 3 the
# wrong way round. The scan is a plane, with three channels and no phase reference.

# %%
import matplotlib.pyplot as plt
import numpy as np

from xnfft import simulate

places = 0.021 * np.array([(x, y, 0) for y in (-1, 0, 1) for x in (-1, 0, 1)])
feeds = np.ones(9)
feeds[2], feeds[3] = 0.5, -1
healthy, broken = (
    simulate.dipole_array(frequency="10 GHz", position=places, direction=(0, 1, 0), excitation=excitation)
    for excitation in (1, feeds)
)

scan = simulate.plane(frequency="10 GHz", size="240 mm", distance="50 mm", step="20 mm", aut_size=[0.057, 0.057, 0])
scan = simulate.probe_array(scan, "L", spacing="30 mm").nfft.reduce_coherence("channel")
solution = simulate.measure(broken, scan, snr=60).nfft.retrieve()
print(solution.reason.item())

ax = solution.nfft.plot.cut(phi=0, dynamic_range=30, label="measured")
healthy.nfft.plot.cut(phi=0, dynamic_range=30, label="design", ax=ax).set_xlim(-90, 90)
plt.show()

# %% [markdown]
# The pattern shows that something is wrong, but not where.
#
# ## Look at the aperture

# %%
aperture = solution.nfft.aperture_field(z=0, normal="+z")

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, quantity in zip(axes, ("magnitude", "phase"), strict=True):
    aperture.nfft.plot.currents(quantity, kind="electric", dynamic_range=15, ax=ax)
    for number, (x, y, _) in enumerate(1000 * places):
        ax.text(x, y, number, ha="center", va="center", bbox={"facecolor": "white", "boxstyle": "circle"})
plt.show()

# %% [markdown]
# Element 3 stands out on the right, with the opposite phase to all others, and on the left by the dark ring where the
# field changes sign. Element 2 is only a dim corner. These maps resolve half a wavelength at best, so neighbours blur
# into each other. Ignore the phase where the magnitude is dark.
#
# ## Put numbers on it

# %%
found = solution.nfft.excitations(places).squeeze()
print(found[["amplitude", "phase", "uncertainty"]].reset_coords(drop=True).to_dataframe().round(1) + 0)

suspects = np.flatnonzero((abs(found.amplitude) > 1) | (abs(found.phase) > 10))
print("faulty elements:", suspects)

# %% [markdown]
# A fit of the known element positions is much sharper than the map. Element 2 is 6 dB down, element 3 is turned by
# 180°, and the rest are as designed. `uncertainty` is each excitation's error, in dB. On a real array these are the
# currents that flow, with mutual coupling, and not the settings of the feed network.

# %%
assert suspects.tolist() == [2, 3]
assert abs(found.excitation - feeds).max() < 0.05
