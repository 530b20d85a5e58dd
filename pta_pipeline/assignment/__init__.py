"""One instance's workers and tasks to assignments. No I/O."""
