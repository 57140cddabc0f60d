"""One recording through many receivers at once, in overlapping pieces."""
