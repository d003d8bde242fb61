"""Solve a bundled NEC-2 case, print its deviation from the true pattern, and save a plot."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="xnfft-demo.png", help="the picture (default: xnfft-demo.png)")


def run(args: argparse.Namespace) -> None:
    from pathlib import Path

    from matplotlib.figure import Figure

    from xnfft._api.demo import load_demo
    from xnfft._io.atomic import check_writable, replacing
    from xnfft._util.errors import check_choice

    check_writable(args.output)
    kind = Path(args.output).suffix[1:].lower() or "png"
    check_choice(kind, ("png", "pdf", "svg", "jpg"), "picture type")
    campaign, reference = load_demo()
    print(campaign.nfft, flush=True)
    solution = campaign.nfft.retrieve()
    print(solution.nfft)
    deviation = solution.nfft.deviation(reference)
    print(
        f"Deviation from the NEC-2 reference in the valid region: at most {deviation.max_deviation.item():.1f} dB, "
        f"mean {deviation.mean_deviation.item():.1f} dB"
    )

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    figure.suptitle(campaign.attrs["title"])
    solution.nfft.plot.cut(phi=0, reference=reference, dynamic_range=70, ax=figure.add_subplot(121))
    solution.nfft.plot.cut(theta=90, reference=reference, dynamic_range=70, ax=figure.add_subplot(122, polar=True))
    with replacing(args.output) as scratch:
        figure.savefig(scratch, format=kind, dpi=130)
    print(f"Saved the pattern to {args.output}")
