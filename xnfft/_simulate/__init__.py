"""Made-up scans, antennas and measurements."""
