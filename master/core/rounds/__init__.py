"""A round, from its request to its checked product. Start at `running`."""
