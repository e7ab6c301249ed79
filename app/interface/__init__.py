"""What `import dememo` offers. docs/python.md is its manual."""
