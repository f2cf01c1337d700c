"""Kinds of alarm, and the board that raises and clears them."""
