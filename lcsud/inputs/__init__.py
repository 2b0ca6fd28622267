"""Whatever users hold in Python, as plain numbers with a field and labels."""
