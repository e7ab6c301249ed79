"""Histories, fields, figures and the summary."""
