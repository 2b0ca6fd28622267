"""Who stores what, and who does what."""
