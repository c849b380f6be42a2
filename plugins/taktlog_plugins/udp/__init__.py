"""The transport `udp`: one frame in each datagram."""
