"""What each daily product reads and makes, and which stored ones are current."""
