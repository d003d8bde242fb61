"""The default solver on products with the operator alone."""
