"""The storage `ram`: the recent past, in shared memory."""
