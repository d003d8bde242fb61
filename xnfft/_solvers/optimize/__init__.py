"""The optimisation core of the published methods (Paulus 2022, chapter 3 and section 4.3)."""
