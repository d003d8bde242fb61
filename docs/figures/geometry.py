"""The drawings of conventions.md, sources-and-probes.md and site.md.

python docs/figures/geometry.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, Wedge

import xnfft
from xnfft import simulate
from xnfft._forward.geometry.directions import spherical_frame

# Where the x, y and z axes point on the page.
VIEW = np.array([[-0.5, -0.42], [1.0, -0.08], [0.0, 1.0]])
BLUE, RED, GREY, BROWN = "#1f66b0", "#c8372d", "#777777", "#d8c3a0"
AT = {"frequency": 299_792_458.0}


def arrow(ax: Axes, start: np.ndarray, step: np.ndarray, label: str, color: str = "black", **text: str) -> None:
    tail, head = np.asarray(start) @ VIEW, np.add(start, step) @ VIEW
    ax.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0})
    beyond = head + 0.07 * (head - tail) / np.linalg.norm(head - tail)
    ax.text(*beyond, label, color=color, **({"ha": "center", "va": "center"} | text))


def line(ax: Axes, points: np.ndarray, style: str = "-", color: str = GREY) -> None:
    ax.plot(*(np.asarray(points) @ VIEW).T, style, color=color, lw=1)


def cuboid(ax: Axes, size: tuple[float, float, float], center: tuple[float, float, float]) -> None:
    corners = xnfft.Box(size, center)._corners()
    for first in corners:
        for second in corners[np.count_nonzero(corners - first, axis=1) == 1]:
            line(ax, np.array([first, second]))


def sheet(width: float, height: float, limits: tuple[float, float, float, float]) -> tuple[Figure, Axes]:
    figure, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.set(xlim=limits[:2], ylim=limits[2:], aspect="equal")
    ax.axis("off")
    return figure, ax


def coordinates() -> Figure:
    figure, ax = sheet(4.8, 4, (-0.8, 1.5, -0.65, 1.3))
    origin, theta, phi, steps = np.zeros(3), np.radians(48), np.radians(62), np.linspace(0, 1, 30)
    for axis, name in zip(1.15 * np.eye(3), "xyz", strict=True):
        arrow(ax, origin, axis, name)
    radial, along_theta, along_phi = spherical_frame(theta, phi)
    point = 1.35 * radial
    line(ax, np.array([origin, point]), color="black")
    line(ax, np.array([origin, point * (1, 1, 0), point]), "--")
    line(ax, 0.45 * spherical_frame(theta * steps, phi)[0], color=RED)
    line(ax, 0.45 * spherical_frame(np.pi / 2, phi * steps)[0], color=RED)
    ax.text(*0.56 * spherical_frame(theta / 2, phi)[0] @ VIEW, "θ", color=RED, ha="center")
    ax.text(*0.7 * spherical_frame(np.pi / 2, phi / 2)[0] @ VIEW, "φ", color=RED, ha="center")
    arrow(ax, point, 0.4 * along_theta, "e_theta", BLUE, ha="left")
    arrow(ax, point, 0.4 * along_phi, "e_phi", BLUE, ha="left")
    ax.text(-0.06, 0.04, "origin:\nzero phase", ha="right", color=GREY)
    return figure


def probe_frame() -> Figure:
    figure, ax = sheet(6, 4, (-1.5, 1.9, -0.35, 1.95))
    place = np.array([0, 0, 1.2])
    cuboid(ax, (0.6, 0.3, 0.45), (0, 0, 1.425))
    cuboid(ax, (0.7, 1.0, 0.15), (0, 0, 0))
    arrow(ax, place, (0, 0.7, 0), "probe's x: (px, py, pz)\nthe E that it receives", RED, ha="left")
    arrow(ax, place, (0, 0, -0.65), "probe's z: (nx, ny, nz), where it looks", BLUE, va="top")
    arrow(ax, place, (1.0, 0, 0), "probe's y = z × x", ha="right")
    ax.plot(*place @ VIEW, "ko", ms=4)
    ax.annotate("the sample's x, y, z", place @ VIEW, (-1.45, 1.45), arrowprops={"arrowstyle": "-", "color": GREY})
    ax.text(0.38, 1.7, "open waveguide", color=GREY)
    ax.text(0.75, 0, "antenna", color=GREY)
    return figure


def valid_region() -> Figure:
    """The wedges are the valid regions that xnfft itself gives."""
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
    antenna, angles = simulate.aperture(**AT, size=[1.5, 1.5]), np.arange(0, 90, 0.25)
    for ax, width, title in zip(axes, (2, 6), ("a tight box", "a loose box"), strict=True):
        scan = simulate.plane(**AT, size=10, distance=4, aut_size=[width, 2, 0])
        solution = simulate.measure(antenna, scan, snr=60).nfft.retrieve(tolerance=0, calibrate=False)
        limit = angles[solution.nfft.far_field(angles, 0).valid.values.ravel()].max()
        ax.add_patch(Wedge((0, 0), 6.3, 90 - limit, 90 + limit, color=BLUE, alpha=0.15, lw=0))
        ax.add_patch(Rectangle((-width / 2, -0.2), width, 0.2, color=RED))
        ax.plot(np.linspace(-5, 5, 21), np.full(21, 4), "k.", ms=4)
        for side in (-1, 1):
            ax.plot([side * width / 2, side * (5 + (5 - width / 2) / 4)], [0, 5], "--", color=GREY, lw=1)
        ax.text(0, 5, f"valid: ±{limit:.0f}°", color=BLUE, ha="center")
        ax.text(0, -0.9, "box", color=RED, ha="center")
        ax.text(5.2, 3.5, "scan")
        ax.set(xlim=(-6.5, 6.5), ylim=(-1.1, 6.5), aspect="equal", title=title)
        ax.axis("off")
    return figure


def ground() -> Figure:
    figure, ax = sheet(6, 3.7, (-4.6, 5.4, -1.9, 4.3))
    ax.add_patch(Rectangle((-4.6, -1.9), 10, 1.9, color=BROWN, lw=0))
    arc = np.radians(np.linspace(5, 175, 35))
    ax.plot(4 * np.cos(arc), 4 * np.sin(arc), "k.", ms=4)
    probe = 4 * np.cos(arc[6]), 4 * np.sin(arc[6])
    bounce = probe[0] * 1.2 / (1.2 + probe[1])
    ax.add_patch(Rectangle((-0.3, 1.0), 0.6, 0.4, color=RED))
    ax.add_patch(Rectangle((-0.3, -1.4), 0.6, 0.4, color=RED, alpha=0.3, lw=0))
    ax.plot([0, probe[0]], [1.2, probe[1]], color=BLUE)
    ax.plot([0, bounce, probe[0]], [1.2, 0, probe[1]], color=BLUE, ls="--")
    ax.plot([0, bounce], [-1.2, 0], ":", color=GREY)
    ax.text(-0.45, 1.1, "antenna", color=RED, ha="right")
    ax.text(-0.45, -1.3, "its image", color=RED, ha="right")
    ax.text(1.0, 2.0, "direct", color=BLUE)
    ax.text(2.0, 0.55, "reflected", color=BLUE)
    ax.text(probe[0] + 0.2, probe[1], "probe")
    ax.text(5.3, -0.4, "ground, up to z = height", ha="right")
    return figure


if __name__ == "__main__":
    for draw in (coordinates, probe_frame, valid_region, ground):
        draw().savefig(Path(__file__).with_name(f"{draw.__name__.replace('_', '-')}.png"), dpi=100)
