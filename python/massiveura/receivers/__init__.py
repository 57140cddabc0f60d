"""From the slots of a frame to its messages."""
