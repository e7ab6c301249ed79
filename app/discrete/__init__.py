"""The system in time, its state and its mass budget: what models make and schemes use."""
