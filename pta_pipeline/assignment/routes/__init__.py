"""Workers with several jobs: adding one to a route under way, and planning whole days."""
