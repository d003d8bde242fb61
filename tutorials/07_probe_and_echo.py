# %% [markdown]
# # Probe correction and an echo
#
# *My probe is an open waveguide, and a bracket next to the antenna reflects. How do I take both out of the pattern?*
#
# Tell `retrieve()` about them. A few currents 6 cm from the antenna stand in for the bracket. The data has full
# phase here; the same arguments work with partial coherence or none.

# %%
import warnings

import matplotlib.pyplot as plt

import xnfft
from xnfft import simulate

probe = xnfft.WaveguideProbe("WR-90")
place = ("5 cm", 0, "-3 cm")
antenna = simulate.random_antenna(frequency="10 GHz", size=["30 mm", "20 mm", "15 mm"])
bracket = simulate.random_antenna(frequency="10 GHz", size=["8 mm", "8 mm", "8 mm"], center=place, seed=1)

scan = simulate.fibonacci_sphere(frequency="10 GHz", radius="9 cm", count=220)
campaign = simulate.measure(antenna, scan, probe=probe, snr=70)
campaign["signal"].values += 0.3 * simulate.measure(bracket, scan, probe=probe)["signal"].values

# %% [markdown]
# An obstacle is a surface round whatever scatters. It gets sources of its own, which are left out of the far field.

# %%
obstacles = [xnfft.Obstacle(xnfft.Sphere("8 mm", center=place))]
models = {
    "neither": {},
    "echo only": {"obstacles": obstacles},
    "probe and echo": {"obstacles": obstacles, "probe": probe},
}

solutions, errors = {}, {}
for name, model in models.items():
    with warnings.catch_warnings(action="ignore", category=xnfft.UnreliableWarning):
        solution = solutions[name] = campaign.nfft.retrieve(**model)
    errors[name] = solution.nfft.deviation(antenna).max_deviation.item()
    residual, estimate = solution.residual.item(), solution.error_estimate.item()
    print(f"{name:15} residual {residual:.0f} dB, estimated error {estimate:.0f} dB, true error {errors[name]:.0f} dB")

figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
for ax, (name, solution) in zip(axes, solutions.items(), strict=True):
    solution.nfft.plot.cut(phi=0, reference=antenna, ax=ax).set_title(name)
plt.show()

# %% [markdown]
# Follow the dotted deviation from left to right. The echo is the large error. The probe's is too small to see in the
# curve itself; it grows with the angle that the antenna fills as seen from the probe. The residual falls at each step
# too, which is how you can tell without knowing the truth. For a probe of your own, give `xnfft.PatternProbe` its
# pattern.
#
# The solution still holds the echo. `field="total"` shows the ripple that the bracket adds to the antenna's pattern.

# %%
ax = None
for field in ("antenna", "total"):
    pattern = solutions["probe and echo"].nfft.far_field(theta=range(-180, 181), phi=0, field=field)
    ax = pattern.nfft.plot.cut(phi=0, level="directivity", dynamic_range=25, label=field, ax=ax)
plt.show()

# %%
assert errors["probe and echo"] < -38
assert errors["probe and echo"] + 5 < min(errors["neither"], errors["echo only"])
