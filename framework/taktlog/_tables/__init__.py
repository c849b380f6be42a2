"""The table reader behind `taktlog.tables` and `taktlog import`."""
