# %% [markdown]
# # Comparing methods, and adding my own
#
# *How do the published methods do on my kind of scan, and how does my own idea do against them?*

# %%
import matplotlib.pyplot as plt
import numpy as np

import xnfft
from xnfft import simulate
from xnfft.formulations import ConjugateProducts, Formulation

print(", ".join(xnfft.methods()))

antenna = simulate.random_antenna(frequency="3 GHz", size=["5 cm", "4 cm", "3 cm"])
sphere = simulate.fibonacci_sphere(frequency="3 GHz", radius="20 cm", count=70)
scan = simulate.probe_array(sphere, "four-mixed")
campaign = simulate.measure(antenna, scan, snr=50).nfft.reduce_coherence("channel")

# %% [markdown]
# ## A formulation of my own
#
# A formulation is a cost of the modelled signal y, with its Wirtinger gradient g, such that df = 2·Re(gᴴ·dy). xnfft
# supplies the start and the optimiser, and warns if the gradient is wrong. This one fits magnitudes, with a loss that
# forgives outliers. Formulations add, so a built-in one can bring in the phases between the channels.


# %%
class SoftMagnitudes(Formulation):
    def misfit(self, signal, samples):
        error = abs(signal) - samples.magnitudes
        soft = np.hypot(error, 0.1)
        return soft.mean(), error / soft * np.sign(signal) / (2 * samples.size)


# %% [markdown]
# ## On one campaign
#
# `refine=False` gives each method as published. Without it, the default solver would go on from each answer.

# %%
entrants = {
    "default": {"method": "auto", "refine": True},
    "linearized": "linearized",
    "gerchberg-saxton": "gerchberg-saxton",
    "mine": SoftMagnitudes(),
    "mine with phases": SoftMagnitudes() + ConjugateProducts(),
}
found = campaign.nfft.compare(entrants, refine=False, iterations=300)

errors = {}
for name in entrants:
    solution = found.sel({"method": name})  # The braces are needed: method= is a keyword of sel itself.
    errors[name] = solution.nfft.deviation(antenna).max_deviation.item()
    print(f"{name:17} estimated {solution.error_estimate.item():4.0f} dB, true {errors[name]:4.0f} dB")

# %% [markdown]
# The two methods that use magnitudes alone end far from the antenna, and their estimates say so. With the phases
# between the channels, the same loss comes close to the default solver. That holds for this scan and this start: a
# descent can stop in a wrong minimum, so try several antennas before you judge.
#
# ## On many random problems

# %%
rivals = {"wirtinger-flow": "wirtinger-flow", "mine": SoftMagnitudes()}
study = xnfft.success_rates(rivals, ratios=[2, 4, 8], trials=8, iterations=200, refine=False)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
found.sel({"method": ["mine", "mine with phases"]}).nfft.plot.convergence(ax=left)
study.nfft.plot.success_rates(ax=right)
plt.show()

# %% [markdown]
# On the left is the cost at each iteration. Both curves level off alike, though only one has found the antenna, so
# convergence is no proof. On the right is the share of random Gaussian problems that
# each method solves, which rises with the samples per unknown. Eight trials give only a sketch; take a hundred for a
# paper. Gaussian matrices are much kinder than antennas: the loss that does well here failed above.

# %%
assert errors["default"] < -35
assert errors["mine with phases"] < -25 < errors["mine"]
