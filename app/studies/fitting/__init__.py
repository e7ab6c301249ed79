"""Calibration: the parameters that bring the curves nearest to measured ones."""
