"""Seeded benchmarks: each figure stands beside a peer measured in the same run."""
