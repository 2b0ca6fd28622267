"""The kinds of number that users bring. `encoded.encode` chooses among them."""
