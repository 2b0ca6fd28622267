"""The user's numbers: where they come from, how they are carried, and the arithmetic that multiplies them."""
