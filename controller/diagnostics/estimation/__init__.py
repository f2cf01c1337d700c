"""Estimating wear and the system curve from steady running."""
