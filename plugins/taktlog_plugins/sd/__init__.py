"""The storage `sd`: any disk."""
