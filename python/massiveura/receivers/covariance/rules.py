"""The constants that both back ends of the list receiver use; see `detectors/rules.py`."""

# search. Tuned on the error rates and the time of L100 and testbed.
ERASURE = 1e-3  # the chance that a slot says nothing true of a user
DEEPEST_DIP = 12.0  # nats
SHALLOWEST_DIP = 3.0
DIP_OFFSET = 2.0  # a dip of d leaves about exp(d - 2) paths a user alive
WIDTH_FACTOR = 4  # a root may have this many times its share of the paths
NARROWEST_BEAM = 8
LEAST_FINAL_ODDS = -6.0  # a path that ends below these does not go on to the path metric
MOST_BRANCHES = 128  # tuned on L320, whose slots have 1024 columns of each parity

# path_metric. Tuned on L100 and testbed, with and without offsets, for confidences that come true.
SPREADS = (0.04, 0.2, 0.5)  # relative, of a power from slot to slot
FIT_COSTS = (2.5, 4.5, 4.5)  # the nats that fitting each of them and the power costs
