"""From what a receiver records to samples with relative phases."""
