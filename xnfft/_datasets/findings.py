"""What a retrieval has found, as it is stored in a solution and as a table."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xnfft._datasets.batch import Batch
from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import plain
from xnfft._util.errors import InputError

# What was done about a finding.
CORRECTED, LEFT_OUT, ALLOWED_FOR, ASSUMED, NOT_MENDED = "corrected", "left out", "allowed for", "assumed", "not mended"


class Finding(NamedTuple):
    """``code`` and ``action`` are fixed words, and ``text`` is a sentence. The uncertainty is a standard deviation."""

    code: str
    action: str
    text: str
    size: float = np.nan
    uncertainty: float = np.nan
    unit: str = ""


def stored(findings: Iterable[Finding]) -> str:
    """Those of one frequency, as JSON."""

    def entry(own: Finding) -> dict[str, str | float]:
        numbers = {"size": own.size, "uncertainty": own.uncertainty}
        words = {name: value for name, value in own._asdict().items() if name not in numbers and value}
        return words | {name: float(f"{value:.4g}") for name, value in numbers.items() if np.isfinite(value)}

    return json.dumps([entry(own) for own in findings])


def restored(text: str) -> list[Finding]:
    return [Finding(**entry) for entry in json.loads(text)]


def findings_at(solution: xr.Dataset) -> list[list[Finding]]:
    """For each frequency of a plain solution. One from before they were stored has only its terms' names."""
    # Such a solution may have carried a variable of that name over from its campaign.
    texts = [str(text) for text in solution["findings"].values.reshape(-1)] if "findings" in solution else []
    if texts and all(text.startswith(("[{", "[]")) for text in texts):
        return [restored(text) for text in texts]
    found: list[list[Finding]] = [[] for _ in range(solution["frequency"].size)]
    for name, action in (("calibrated", CORRECTED), ("assumed", ASSUMED)):
        for own, words in zip(found, solution[name].values.reshape(-1) if name in solution else (), strict=False):
            own += [Finding(term, action, f"The term {term} was {action}.") for term in str(words).split()]
    return found


def findings_table(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each finding, with all the frequencies at which it is the same."""
    if "coefficients" not in ds:
        raise InputError("Only a solution has findings. Call .nfft.retrieve() first.")
    rows = []
    for member in Batch(ds).members:
        solution = plain(member.of(ds))
        where: dict[str, list[float]] = {}
        for frequency, findings in zip(read_frequencies(solution), findings_at(solution), strict=True):
            for own in findings:
                where.setdefault(stored([own]), []).append(float(frequency))
        for text, frequencies in where.items():
            rows.append({"member": str(member), "frequencies": tuple(frequencies), **restored(text)[0]._asdict()})
    columns = ["code", "frequencies", "size", "uncertainty", "unit", "action", "text"]
    return pd.DataFrame(rows, columns=["member"] * any(row["member"] for row in rows) + columns)
