"""Solvers. They know arrays and operators, but no antennas and no xarray."""
