"""From payloads to the samples that a radio sends."""
