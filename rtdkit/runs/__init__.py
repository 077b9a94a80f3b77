"""The run table, which every analysis starts from: its columns, and writing and reading it."""
