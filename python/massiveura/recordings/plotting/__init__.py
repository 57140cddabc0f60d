"""A picture of what a recording holds, and of what the receiver made of it."""
