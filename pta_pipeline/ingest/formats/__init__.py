"""Bytes to a table of cells: archives, encodings, CSV, JSON, Parquet and xlsx."""
