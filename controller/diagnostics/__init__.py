"""The condition of pumps, main and instruments. It may alarm and correct the optimizer's curves; it never trips."""
