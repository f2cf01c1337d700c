"""What is saved against the station's current practice."""
