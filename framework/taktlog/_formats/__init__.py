"""The output formats. `taktlog.formats` is their public face."""
