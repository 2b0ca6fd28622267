"""What the workers hold: the Lagrange code, in dense or sparse pieces."""
