"""Cells to clean rows and rejects."""
