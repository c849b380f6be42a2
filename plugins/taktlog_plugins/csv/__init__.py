"""The exporter `csv`: rotating CSV files."""
