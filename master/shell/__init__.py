"""The master's sockets, processes, threads and clock. It decides nothing. Start at `loop`."""
