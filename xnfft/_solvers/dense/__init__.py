"""The default solver on a dense factorisation."""
