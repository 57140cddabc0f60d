"""What `scripts/mutate` runs."""
