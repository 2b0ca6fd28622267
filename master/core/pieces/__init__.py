"""The placed matrices, and getting each worker the pieces that it should hold. Start at `refills`."""
