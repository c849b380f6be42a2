"""The exporter `nats`, and the collector that reads its JetStream streams."""
