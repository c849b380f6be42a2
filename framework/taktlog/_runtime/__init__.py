"""The processes of a running deployment."""
