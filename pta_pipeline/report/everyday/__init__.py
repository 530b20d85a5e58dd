"""The report that compares policies."""
