"""Time schemes and their solvers."""
