"""The source `rio`: the master of a line of CNC remote I/O units."""
