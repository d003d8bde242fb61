"""Checkpoints, from which an interrupted sweep goes on."""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xnfft._datasets.campaign import Campaign
from xnfft._util.interrupts import at_interrupt

_PATTERN = "[0-9a-f]" * 64 + ".npz"
_OUTLINE = "__outline__"


class CheckpointFolder:
    """The checkpoints of one command, whose campaigns are the members of a batch.

    Parameters
    ----------
    recipe
        Every option of the run, as JSON holds it.
    announce
        Told how many of a campaign's frequencies were found, if there are any, and how many it has.
    """

    def __init__(self, path: Path, recipe: Mapping[str, Any], announce: Callable[[int, int], object]) -> None:
        self.path, self.announce, self.campaigns = path, announce, 0
        facts = [recipe, np.__version__, scipy.__version__]
        self.digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode())
        # The code stands for the version, whose number does not change with every edit.
        for source in sorted(Path(__file__).parents[2].rglob("*.py")):
            self.digest.update(source.read_bytes())

    def for_campaign(self, campaign: Campaign) -> "Checkpoints":
        self.campaigns += 1
        return Checkpoints(self, campaign)

    def farewell(self) -> None:
        """Tell of the checkpoints that an interrupted command keeps."""
        if any(self.path.glob(_PATTERN)):
            note = f"xnfft: the frequencies that are done are in {self.path.name}; the same command goes on\n"
            os.write(2, note.encode(errors="replace"))

    def clear(self) -> None:
        """Remove the checkpoints, also those of other options, and the folder unless it holds something else."""
        for path in self.path.glob(_PATTERN):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()


class Checkpoints:
    """One file of plain arrays for each solved cluster, named by a hash of all that the result depends on."""

    def __init__(self, folder: CheckpointFolder, campaign: Campaign) -> None:
        self._folder, self._campaign, self._common = folder, campaign, folder.digest.copy()
        ds, box = campaign.dataset, () if campaign.box is None else (campaign.box.size, campaign.box.center)
        # Labels and times count, since a verdict names the first and a drift follows the second.
        labels = {name: ds[name].values.tolist() for name in ("polarization", "channel") if name in ds.coords}
        self._common.update(repr([campaign.unit, campaign.labelled(campaign.groups[:1]).dims, labels]).encode())
        _feed(self._common, *campaign.sampling, *box, campaign.times)

    def _path(self, cluster: Sequence[int]) -> Path:
        campaign, digest, rows = self._campaign, self._common.copy(), list(cluster)
        assert campaign.samples is not None
        groups = np.unique(campaign.groups[rows], return_inverse=True)[1]
        _feed(digest, campaign.frequencies[rows], campaign.samples[rows], groups)
        return self._folder.path / f"{digest.hexdigest()}.npz"

    def load(self, clusters: Sequence[Sequence[int]]) -> dict[int, xr.Dataset]:
        """The pieces that are done, by the first index of their cluster."""
        pieces = {}
        for cluster in clusters:
            # A file that was cut short or damaged fails the archive's checksums, and its work is done again.
            with suppress(OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
                pieces[cluster[0]] = _read(self._path(cluster))
        if pieces:
            done = sum(piece.sizes["frequency"] for piece in pieces.values())
            self._folder.announce(done, self._campaign.frequencies.size)
        return pieces

    def save(self, cluster: Sequence[int], piece: xr.Dataset) -> None:
        if self._folder.campaigns == 1 and len(cluster) == self._campaign.frequencies.size:
            return  # all is done, and the solution itself is written next
        path = self._path(cluster)
        arrays: dict[str, Any] = {str(name): variable.values for name, variable in piece.variables.items()}
        arrays[_OUTLINE] = json.dumps(piece.to_dict(data=False) | {"encoding": piece.encoding})
        with at_interrupt(path.parent.rmdir), at_interrupt(path.unlink):
            path.parent.mkdir(exist_ok=True)
            np.savez(path, **arrays)


def _feed(digest: Any, *arrays: Any) -> None:
    for array in arrays:
        values = np.ascontiguousarray(() if array is None else array)
        digest.update(f"{values.dtype}{values.shape}".encode())
        digest.update(values.tobytes())


def _read(path: Path) -> xr.Dataset:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        outline = json.loads(archive[_OUTLINE].item())
        data_vars, coords = (
            {name: (entry["dims"], archive[name], entry["attrs"]) for name, entry in outline[section].items()}
            for section in ("data_vars", "coords")
        )
    piece = xr.Dataset(data_vars, coords, outline["attrs"])
    piece.encoding = outline["encoding"]
    return piece
