"""The master: a core that decides, and a shell that owns the sockets, processes, threads and clock."""
