"""What users call: the accessor, the command line and the demo."""
