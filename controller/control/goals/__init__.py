"""What each goal asks of the pumps: a level, a flow or a pressure."""
