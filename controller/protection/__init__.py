"""Protections, as a table of causes and effects, and the guard. Nothing here learns."""
