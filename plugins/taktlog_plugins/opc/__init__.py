"""The source `opc`: items of an OPC UA server, and the `taktlog opc` commands."""
