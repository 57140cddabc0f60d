"""Antennas at several sites: each user is loud at a few of them, and faint at the rest."""
