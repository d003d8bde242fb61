"""From dataset to dataset: ties sources, probes, operators and solvers together."""
