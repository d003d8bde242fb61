"""The published methods, one family to a file."""
