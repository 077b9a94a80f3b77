"""From a run table to answers in plain words: in the terminal, as JSON, and as a page."""
