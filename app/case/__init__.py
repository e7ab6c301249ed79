"""The case file, its formulas and their validation."""
