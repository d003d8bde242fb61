"""Excitations of a 4 × 4 array with one weak and one reversed element, from NEC-2 data. Needs ``nec2c``.

The scan follows Paulus 2022, Figs. 5.16 and 6.3: two planes, and an L of three channels with no phase reference.
The dipoles couple, so the truth is the current that NEC-2 finds on each, and not its feed voltage.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import xnfft

FREQUENCY, SNR, SEEDS, SEGMENTS = 299_792_458.0, 50, 5, 11
PLACES = 0.7 * np.array([(x, y, 0) for x in np.arange(4) - 1.5 for y in np.arange(4) - 1.5])
VOLTAGES = [{5: 0.5, 11: -1.0}.get(index, 1.0) for index in range(16)]
CHANNELS = [(0, 0), (1.2, 0), (0, 1.2)]


def run_nec() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions (position, channel, 3), Ex and Ey (position, polarization, channel), and each dipole's moment."""
    cards = ["CE"]
    cards += [
        f"GW {n} {SEGMENTS} {x - 0.235:f} {y:f} 0 {x + 0.235:f} {y:f} 0 0.002" for n, (x, y, _) in enumerate(PLACES, 1)
    ]
    # NEC-2 takes the speed of light as 299.8e6 m/s, so this is a wavelength of 1 m.
    cards += ["GE 0", "FR 0 1 0 0 299.8 0"]
    cards += [f"EX 0 {n} {SEGMENTS // 2 + 1} 0 {voltage} 0" for n, voltage in enumerate(VOLTAGES, 1)]
    cards += [f"NE 0 15 15 2 {x - 5.6:f} {y - 5.6:f} 2.9 0.8 0.8 2" for x, y in CHANNELS]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text("\n".join([*cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "deck", "-o", "listing"], cwd=folder, check=True)
        lines = [line.split() for line in Path(folder, "listing").read_text().splitlines()]
    rows = [
        list(map(float, line))
        for line in lines
        if line and all(word[-1].isdigit() and word[0] in "-0123456789" for word in line)
    ]
    near = np.array([row for row in rows if len(row) == 9]).reshape(len(CHANNELS), -1, 9).transpose(1, 0, 2)
    currents = np.array([row[6] + 1j * row[7] for row in rows if len(row) == 10]).reshape(-1, SEGMENTS)
    fields = near[..., 3:7:2] * np.exp(1j * np.radians(near[..., 4:8:2]))
    return near[..., :3], fields.transpose(0, 2, 1), currents.sum(axis=1)


def main() -> None:
    positions, fields, moments = run_nec()
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(*fields.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
        signal = fields + noise * np.abs(fields).max() * 10 ** (-SNR / 20)
        campaign = xnfft.campaign(
            frequency=FREQUENCY,
            position=positions[:, None],
            polarization=np.eye(3)[None, :2],
            signal=signal * np.exp(2j * np.pi * rng.random((*signal.shape[:2], 1))),
            coherent_dims="channel",
            aut_size=(2.8, 2.8, 0.3),
        )
        found = campaign.nfft.retrieve().nfft.excitations(PLACES, reference=0)
        error = found.excitation.values[0] / (moments / moments[0])
        print(
            f"seed {seed}: largest error {np.abs(20 * np.log10(np.abs(error))).max():.2f} dB and "
            f"{np.abs(np.angle(error, deg=True)).max():.2f}°; stated uncertainty {found.uncertainty.max():.0f} dB"
        )


if __name__ == "__main__":
    main()
