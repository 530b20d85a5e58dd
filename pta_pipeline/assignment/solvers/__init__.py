"""Exact ways to find the best matching in a graph of priced pairs."""
