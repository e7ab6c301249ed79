"""Distributed matrices, and the KSP solvers for them."""
