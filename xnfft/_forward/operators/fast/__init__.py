"""The fast engine: dipole sums in about N log N operations. Lengths are in units of 1/k."""
