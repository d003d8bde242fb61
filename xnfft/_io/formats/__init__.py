"""One module for each file format; ``_io/registry.py`` lists them."""
