"""Packets: every device has its own start and carrier. Find, decode, cancel, and look again."""
