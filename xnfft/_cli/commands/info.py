"""Check a file, and show what it holds."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a campaign, a solution or a pattern")


def run(args: argparse.Namespace) -> None:
    from xnfft._datasets.summary import summarize
    from xnfft._io.opening import open_dataset

    print(summarize(open_dataset(args.file)))
