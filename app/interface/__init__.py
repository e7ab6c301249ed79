"""The command line and what `import dememo` offers. docs/python.md is its manual."""
