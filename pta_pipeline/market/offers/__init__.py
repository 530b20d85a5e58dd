"""An offer, the table of its states, and the record of what became of it."""
