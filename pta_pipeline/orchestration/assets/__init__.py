"""The assets, with their partitions, checks and resources."""
