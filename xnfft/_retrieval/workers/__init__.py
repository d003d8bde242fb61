"""Running on workers, and going on after an interruption."""
