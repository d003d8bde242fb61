"""Say whether a scan can determine the antenna."""

import argparse
import math
import textwrap

from xnfft._api.cli.reading import add_reading_arguments, open_from_arguments
from xnfft._api.cli.wording import with_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    parser.add_argument("--snr", default="60", help="the largest sample over the noise, in dB (default: 60)")
    parser.add_argument("--tolerance", default="-25", help="the far-field error that will do, in dB (default: -25)")
    parser.add_argument("--antenna", metavar="FILE", help="a solution to judge the scan by (default: random antennas)")
    parser.add_argument(
        "--trial", action=argparse.BooleanOptionalAction, help="retrieve a test antenna too (default: where needed)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the antennas and the noise (default: 0)")


def run(args: argparse.Namespace) -> None:
    from xnfft._io.opening import open_dataset
    from xnfft._util.units import format_frequency

    antenna = None if args.antenna is None else open_dataset(args.antenna)
    assessment = open_from_arguments(args).nfft.assess(
        snr=args.snr, tolerance=args.tolerance, antenna=antenna, trial=args.trial, seed=args.seed
    )
    for index, frequency in enumerate(assessment["frequency"].values):
        found = assessment.isel(frequency=index)
        print(format_frequency(frequency))
        for name, variable in found.drop_vars(["determined", "advice"]).items():
            value, unit = float(variable), variable.attrs["units"]
            if math.isnan(value):
                text = "-"
            elif unit == "Hz":
                text = format_frequency(float(f"{value:.4g}"))
            else:
                text = (f"{value:.0f}" if value.is_integer() else f"{value:.3g}") + ("" if unit == "1" else f" {unit}")
            print(f"  {name!s:<23} {text:<13} {variable.attrs['long_name']}")
        advice = with_flags(found["advice"].item(), vars(args))
        print(textwrap.fill(advice, 100, initial_indent="  ", subsequent_indent="  "))
