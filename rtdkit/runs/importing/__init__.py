"""Other people's files: a reader for each format, then one step that gives the columns their meaning."""
