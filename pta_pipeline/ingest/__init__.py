"""Users' files to clean rows and rejects."""
