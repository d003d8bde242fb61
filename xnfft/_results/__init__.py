"""What follows from a solution: fields, figures and their uncertainties."""
