"""Whether a scan can determine an antenna, before it is measured."""
