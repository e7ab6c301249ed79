"""Memory terms from layers, from a velocity covariance, or from the shape of a kernel."""
