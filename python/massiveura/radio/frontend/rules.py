"""The front end's constants that the core is compiled with: a change needs `scripts/build`."""

# decimator.py
TAP_MULTIPLE = 16  # derived: the floats in the widest vector

# tones.py
STANDS_OUT = 25.0  # times the bins around it; derived: noise does so once in e^25
NEAREST_BIN = 4  # of those bins; chosen: nearer ones hold the tone's own leakage
FARTHEST_BIN = 64  # chosen
TONE_BLOCK = 64  # samples; chosen: enough to measure a power to about half a decibel
LOUD_BURST = 10.0  # times the quiet power; chosen: a weaker one leaves a negligible tone
DEEPEST_BLOCK = 1e-8  # of the loudest block; chosen: gives exact silence a finite weight
