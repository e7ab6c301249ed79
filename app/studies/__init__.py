"""Whatever chooses among solves or makes several: methods, steps, estimates, comparisons."""
