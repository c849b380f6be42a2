"""The cycle `simulated`: no waiting, and the same result every time."""
