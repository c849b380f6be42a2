"""The store: its format (docs/format.md), writer and readers."""
