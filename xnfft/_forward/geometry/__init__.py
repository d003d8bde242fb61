"""Surfaces, directions and scan coverage: plain arrays in metres."""
