"""Learns what normal work cycles look like, and gives each new one a verdict."""
