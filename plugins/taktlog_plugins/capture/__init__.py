"""The exporter `capture`: keeps only the window around a fault."""
