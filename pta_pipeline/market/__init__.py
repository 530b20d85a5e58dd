"""Who is online and what is open at each instance, and the step that matches them. No I/O."""
