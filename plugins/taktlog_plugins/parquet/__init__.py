"""The exporter `parquet`: rotating Parquet files."""
