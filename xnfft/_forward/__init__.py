"""From sources to samples: geometry, sources, probes, and the operators between them."""
