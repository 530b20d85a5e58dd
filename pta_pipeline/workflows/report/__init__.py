"""Gathers what the everyday report shows."""
