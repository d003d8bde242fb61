"""What the samples tell of the site: where the antenna is, whether its box is right, and the soil."""
