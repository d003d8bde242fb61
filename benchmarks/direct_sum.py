"""The direct engine beside a tuned, blocked NumPy sum, at 20,000 samples × 20,000 unknowns.

An interaction is one entry of the matrix: one dipole and one sample. Four dipoles share each source point and two
samples each probe position, so the engine evaluates the Green's function once for eight interactions. The first NumPy
sum evaluates it for each interaction; the second shares it as the engine does.
"""

import argparse
from functools import partial

from products_common import NumpySum, best_time, error, irregular_sphere, random_vector

from xnfft._util.resources import thread_count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=20_000)
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall")
    args = parser.parse_args()
    scan, sources = irregular_sphere(args.size, args.size)
    single, double = (scan.nfft.operator(sources=sources, engine="direct", precision=p) for p in ("single", "double"))
    x = random_vector(single.shape[1])
    products = {"direct, single": single.matvec, "direct, double": double.matvec}
    for name, merged in (("NumPy, single, each interaction", False), ("NumPy, single, shared positions", True)):
        products[name] = plain = NumpySum(single.sources, single.receivers, merged)
        plain.tune(x, args.clock)
    truth, rows = double @ x, {}
    for name, product in products.items():
        rows[name] = error(product(x), truth), best_time(partial(product, x), args.clock)
    interactions, pairs = single.shape[0] * single.shape[1], len(single.sources.points) * len(single.receivers.points)
    print(f"{single.shape[0]:,} × {single.shape[1]:,}; {pairs:.2g} pairs of points; {thread_count()} threads\n")
    print(
        f"| sum | {args.clock} time, s | interactions/s | times our single precision | error |\n|---|---|---|---|---|"
    )
    for name, (deviation, seconds) in rows.items():
        ratio = seconds / rows["direct, single"][1]
        print(f"| {name} | {seconds:.3f} | {interactions / seconds:.2g} | {ratio:.1f} | {deviation:.0e} |")


if __name__ == "__main__":
    main()
