"""Solve a campaign, and write the solution."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the campaign")
    parser.add_argument("-o", "--output", required=True, help="the NetCDF file to write")
    parser.add_argument("--method", default="auto", help="the method's name (default: auto)")


def run(args: argparse.Namespace) -> None:
    from xnfft._io.atomic import check_writable
    from xnfft._io.opening import open_dataset

    check_writable(args.output)
    solution = open_dataset(args.file).nfft.retrieve(args.method)
    solution.nfft.to_netcdf(args.output)
    print(solution.nfft)
