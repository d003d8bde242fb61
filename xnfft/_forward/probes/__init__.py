"""Probe models: recipes that turn sample positions into receiving dipoles."""
