"""The air interface: everything that a transmitter and a receiver must agree on."""
