"""Sample streams over ZeroMQ, as GNU Radio sends them. These blocks own sockets."""
