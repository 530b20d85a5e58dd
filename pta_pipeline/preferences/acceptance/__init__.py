"""The chance that a worker takes an offer, learned from their answers, and a simulator of answers."""
