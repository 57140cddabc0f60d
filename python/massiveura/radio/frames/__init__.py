"""Users who share one timing: acquire it, track it, and cut the stream into frames."""
