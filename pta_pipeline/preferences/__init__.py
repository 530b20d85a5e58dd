"""Which kinds of task each worker likes at which hour. No I/O."""
