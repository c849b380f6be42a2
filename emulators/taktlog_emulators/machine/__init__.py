"""An emulated milling machine, as the source `machine` and as `taktlog demo`."""
