"""The equation's operators and loads on the fine mesh, and the fine system."""
