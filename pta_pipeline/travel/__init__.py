"""How long a trip takes: by a straight line, on roads, and as real trips have taught."""
