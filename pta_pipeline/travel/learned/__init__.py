"""What real trips teach: overhead, pace by hour and kind of day, and a margin."""
