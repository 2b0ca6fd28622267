"""What this machine allows: memory, processors, descriptors and threads."""
