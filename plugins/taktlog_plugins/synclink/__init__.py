"""The transport `synclink`: a synchronous HDLC line through a SyncLink adapter."""
