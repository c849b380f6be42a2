"""Emulated devices, one folder each."""
