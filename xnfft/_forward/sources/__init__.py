"""Source models: recipes that lay out a basis for one frequency."""
