"""The flags that the figures and the report share: co-polarization, gain and the range's uncertainties."""

import argparse
from typing import Any

import xnfft
from xnfft._api.cli.reading import items_of


def add_signing_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("polarization, gain and uncertainty").add_argument
    add("--co", help="the co-polarization: x, y, an angle, theta, phi, rhcp or lhcp (default: that of the beam)")
    add("--input-power", metavar="POWER", help="for gain from samples in V/m: such as 10dBm, or one for each frequency")
    add("--standard", metavar="FILE", help="for gain by comparison: the solution or pattern of a standard antenna")
    add("--standard-gain", metavar="DBI", help="that antenna's peak gain, or one for each frequency")
    add(
        "--uncertainty",
        action="append",
        metavar="CAUSE=SIZE",
        help="standard deviations of what the data cannot show, such as probe_gain=0.2dB,drift=0.1dB:1deg",
    )


def gain_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Those that are given."""
    given: dict[str, Any] = {}
    for name in ("input_power", "standard_gain"):
        if (text := getattr(args, name)) is not None:
            given[name] = items_of([text]) if "," in text else text
    if args.standard is not None:
        given["standard"] = xnfft.open_dataset(args.standard)
    return given
