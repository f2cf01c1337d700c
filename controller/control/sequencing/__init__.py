"""Which pumps run, their states, and their starts, stops and resets."""
