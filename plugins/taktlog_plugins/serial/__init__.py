"""The transport `serial`: an asynchronous line with HDLC byte stuffing."""
