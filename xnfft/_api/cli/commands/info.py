"""Check files, and show what they hold."""

import argparse

from xnfft._api.cli.reading import add_reading_arguments, open_from_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from xnfft._datasets.summary import summarize

    print(summarize(open_from_arguments(args)))
