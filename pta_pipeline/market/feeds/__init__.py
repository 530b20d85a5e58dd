"""A platform's market: jobs take time, workers answer, facts change, and state crosses midnight."""
