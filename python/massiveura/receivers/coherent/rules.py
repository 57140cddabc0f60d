"""The coherent receiver's thresholds, for both back ends.

The core is compiled with them, so a change needs `scripts/build`. Those of the search's width and
its hypotheses are fitted with their formulas, and stay there.
"""

# whitening.py
WHITENING_FLOOR = 1e-6  # of the samples' power; derived: single precision cancels no deeper
LEVEL_DEVIATIONS = 4.0  # derived: a steady level passes for another once in 15,000 slots
FLICKER_DEVIATIONS = 3.5  # chosen: a false alarm costs one run of the list receiver
WHITENING_PASSES = 4  # chosen: a burst 60 dB up is nulled by then
SETTLED_RATIO = 1.2  # chosen: levels that move less change no decision
SHRINK_FROM = 0.02  # antennas a symbol; derived: unshrunk whitening then costs 0.1 dB
NEARLY_WHITE = 0.9  # derived: a matrix that is shrunk so far changes next to nothing

# search.py
CHILDREN_A_PATH = 16  # chosen: bounds the work; where a path has more, fewer are kept

# fading.py. Chosen: 1 - a grows about fourfold a step, so the nearest costs little likelihood.
MEMORIES = (1, 0.9999, 0.999, 0.996, 0.985, 0.95, 0.85, 0.6, 0)
FADING_NATS = 2.0  # derived: the eight fading models share the prior of the steady one
HOPELESS_NATS = 4.0  # tuned: their likelihood has one peak, so the core stops past such a drop
PROMISING_DEVIATIONS = 3.0  # derived: an echo below it would not earn its place anyway
LEAST_SNR = 1e-3  # over the whole frame; chosen: it only keeps the variance positive

# user_fit.py
EARLIEST_RAY = 3  # symbols; chosen: the tails that fractional delays give an echo
LATEST_RAY = 6  # chosen: echoes up to about four symbols late, with those tails
ECHO_NATS = 8.0  # derived: noise passes it in under 1 % of the users, over nine shifts
PROBE_AGAIN_RATIO = 3.0  # of the SNR; chosen: looking for echoes takes most of a fit
FIT_ATTEMPTS = 3  # chosen: a new user half a symbol and half a cycle off settles in as many
SETTLED_NATS = 2.0  # derived: twice what fitting two numbers gains from noise
SETTLED_EVIDENCE = 0.01  # of a user's evidence; chosen: so little more changes no verdict
LEFT_BY_A_STEP = 0.25  # of what a step of carrier and delay gained; chosen: it is mostly far less
SHAPE_SHARE = 0.25  # of the nat an antenna that a channel's own error costs; chosen
OVERSAMPLING = 4  # derived: Newton's method converges from an eighth of a spectral lobe
ALIAS_FROM = 0.35  # cycles a slot; chosen: nearer zero, the alias is too weak to find
FIT_NATS = 2.5  # derived: about the log of the number of distinguishable fits
CARRIER_NATS = 3.0  # derived likewise
STEADY_CYCLES = 0.15  # a frame; derived: a smaller carrier offset costs under 0.3 dB

# canceller.py
SYMBOLS_A_USER = 16  # derived: n fits side by side converge if (1 + sqrt(n / L))^2 < 2
MOST_TOGETHER = 8  # chosen
LEAST_FREE_SHARE = 0.3  # chosen: with fewer dimensions left, nobody more is admitted

# peeling.py and joint_fit.py
MOST_CROWD_SHARE = 0.1  # chosen: a codebook with more columns in use decodes nothing
WORTH_A_FIT = -4.0  # the search's metric; chosen: the fit seldom adds more than this
EMPTY_WIDTH = 3000  # tuned on lone users at the limit of testbed, against the time
EMPTY_FLEETING = 300.0  # that look's prior of fleeting users; tuned with it
HOLDING_NATS = -3.0  # chosen: a doubtful user may convince once its neighbours are out
LASTING_MEMORY = 0.8  # the least memory; chosen: below it the list receiver does as well
FADING_MEMORY = 0.95  # a memory; chosen: from here down, the list receiver may find others
STALE_SHARE = 0.01  # of the residual's power; derived: old fits then cost 0.04 dB
SETTLED_SHARE = 0.05  # likewise; derived: 0.2 dB
BEARABLE_SHARE = 0.15  # likewise; chosen: 0.6 dB, for a narrow search that finds plenty anyway
ECHO_DEVIATIONS = 2.0  # derived: echoes that show less cost under about 0.3 dB
FEWEST_FOR_DIRECTIONS = 4  # antennas; chosen: on fewer, echoes may pass for noise
MOST_REFITS = 8  # chosen: a frame without noise reaches the whitening's floor by then
SURE_DEVIATIONS = 5.0  # derived: noise shows a crowd once in millions of frames
HIDDEN_RATIO = 2.0  # chosen: the first search finds some of a crowd so far over its limit
PEER_RATIO = 3.0  # chosen: users within this factor of SNR vouch for each other
FAR_RATIO = 30.0  # chosen: on 4 antennas, fades leave users without peers
FAR_PEER = 0.02  # what one within that ratio counts for; chosen
DWARFING_RATIO = 300.0  # chosen: cancelling a user with echoes leaves about -30 dB of it
LONE_USERS = 1e-3  # the prior of a message without a peer; chosen: the false rate on noise
