"""Following a least-cost plan, and asking for the next."""
