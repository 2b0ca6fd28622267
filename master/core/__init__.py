"""The master's decisions, with no sockets, threads, clock or arithmetic. Start at `core`."""
