"""What the ways into a collector share."""
