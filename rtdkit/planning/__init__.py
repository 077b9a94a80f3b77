"""What to run: `search` chooses a portfolio, and `cross_validation` tries it on other runs by `replay`."""
