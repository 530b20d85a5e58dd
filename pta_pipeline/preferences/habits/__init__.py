"""The models that count a worker's habits: `frequency` and `blend`."""
