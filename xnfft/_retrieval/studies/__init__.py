"""Methods side by side, on one campaign or on random problems."""
