"""Makes offers for real."""
