"""Whether a product is right, and if it is not, which worker is to blame."""
