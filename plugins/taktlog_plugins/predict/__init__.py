"""Predicts signals from what followed similar stretches of their history."""
