"""What to run: `evidence` reads the runs, `search` chooses a strategy, and `judging` tries it by `replay`."""
