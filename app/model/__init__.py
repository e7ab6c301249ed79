"""The validated case on its cells: coefficients, sides, flow and sources."""
