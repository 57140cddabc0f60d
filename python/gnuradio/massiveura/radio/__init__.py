"""The blocks next to a radio: timed bursts out, oversampled array streams in, and recordings."""
