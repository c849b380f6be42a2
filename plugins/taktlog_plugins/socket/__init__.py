"""The exporter `socket`, and the collector that it sends blocks to."""
