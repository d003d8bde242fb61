"""From a solution to its far field, its near field and its spherical waves."""
