"""How errors of the far field carry over to its figures."""
