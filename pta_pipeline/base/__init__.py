"""Time, distance, array types and shipped files. It knows nothing of the domain."""
