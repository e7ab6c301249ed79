"""The time schemes, their step limits, and the one time loop."""
