"""The three dataset kinds. Labels and units are resolved here, once."""
