# %% [markdown]
# # Trust, and planning a scan
#
# *Can I trust this result? And how do I know, before I book the chamber, that a scan will work?*
#
# `assess()` answers the second question from the geometry alone. Here the antenna fits in a box of 8 cm, the receiver
# has two channels, and we ask how many stops the probe needs on a sphere.

# %%
import warnings

import matplotlib.pyplot as plt

import xnfft
from xnfft import simulate

size = ["8 cm", "6 cm", "4 cm"]
scans, outlook = {}, {}
for stops in (16, 150):
    name = f"{stops} stops"
    sphere = simulate.fibonacci_sphere(frequency="3 GHz", radius="40 cm", count=stops, aut_size=size)
    scans[name] = simulate.probe_array(sphere, "pair")
    outlook[name] = scans[name].nfft.reduce_coherence("channel").nfft.assess(snr=60)
    print(f"{name}: {outlook[name].advice.item()}\n")

# %% [markdown]
# ## After the scan: the verdict
#
# We measure with both plans all the same. A third campaign has the good plan but a wrong model: a feed cable radiates,
# outside the box that we declared. `retrieve()` warns of a result that it does not trust. We silence that here, and
# print `reason`, which says the same.

# %%
antenna = simulate.random_antenna(frequency="3 GHz", size=size)
campaigns = {name: simulate.measure(antenna, scan, snr=60) for name, scan in scans.items()}

cable = simulate.dipole_array(frequency="3 GHz", position=[[0, 0, -0.15]], direction=(1, 0, 0), excitation=1e-4)
leaky = campaigns["150 stops, leaky cable"] = campaigns["150 stops"].copy(deep=True)
leaky["signal"].values += simulate.measure(cable, scans["150 stops"])["signal"].values

with warnings.catch_warnings(action="ignore", category=xnfft.XnfftWarning):
    solutions = {name: ds.nfft.reduce_coherence("channel").nfft.retrieve() for name, ds in campaigns.items()}

errors = {}
for name, solution in solutions.items():
    errors[name] = solution.nfft.deviation(antenna).max_deviation.item()
    print(f"{name}: residual {solution.residual.item():.0f} dB, true error {errors[name]:.0f} dB")
    print(f"    {solution.reason.item()}\n")

# %%
figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
for ax, name in zip(axes[0], ["150 stops", "16 stops"], strict=True):
    solutions[name].nfft.plot.cut(phi=0, reference=antenna, ax=ax).set_title(name)
for ax, name in zip(axes[1], ["150 stops", "150 stops, leaky cable"], strict=True):
    solutions[name].nfft.plot.near_field("residual", ax=ax).set_title(name)
plt.show()

# %% [markdown]
# With 16 stops the residual is about as low as with 150, but the error is far higher: few samples are easy to fit. The
# wide band round the curve shows the doubt. **A small residual proves nothing.**
#
# Below are the residuals; note their scales. Noise leaves an even speckle near the receiver's −60 dB. The cable leaves
# lobes, some 40 dB higher. That is the mark of a wrong model: a box that is too small, an echo, an uncorrected probe or
# wrong positions. More samples will not help there.
#
# Before you sign off, check that:
#
# 1. `reliable` is true, with `tolerance=` set to the error that you can accept;
# 2. `error_estimate` is 5 dB or more below that, since it is an expected error and no bound;
# 3. the directions that matter are `valid`;
# 4. `noise_level` is about what your receiver should give, and the residual has no structure.
#
# `solution.nfft.report("report.html")` puts the verdict and these plots on one page.

# %%
assert [assessment.determined.item() for assessment in outlook.values()] == [False, True]
assert all(solution.reliable.item() == (errors[name] < -25) for name, solution in solutions.items())
