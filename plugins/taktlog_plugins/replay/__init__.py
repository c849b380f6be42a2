"""The source `replay`: a recorded file, one row in each cycle."""
