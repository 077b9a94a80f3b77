"""The analysis of trace tables that needs no target. See docs/methods/optimisers.md."""
