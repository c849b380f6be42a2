"""The queue `shm`: a ring in shared memory."""
