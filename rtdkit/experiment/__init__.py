"""Running any solver on any instance, and keeping the runs."""
