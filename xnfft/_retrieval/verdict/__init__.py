"""How far a result may be off, and why."""
