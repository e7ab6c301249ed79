"""The Krylov integrator: a system's whole history from a few solves, without steps."""
