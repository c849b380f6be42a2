"""The cycle `realtime`: absolute deadlines on the monotonic clock."""
