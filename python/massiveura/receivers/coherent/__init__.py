"""The receiver for a channel that lasts: path search, channel fit and cancellation."""
