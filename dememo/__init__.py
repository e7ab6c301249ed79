"""dememo"""
