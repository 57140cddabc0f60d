"""The constants that both back ends of the detectors use.

`cmake/Rules.cmake` writes each `SOME_NAME = value` into the core as `rules::kSomeName`, so a change
here needs `scripts/build`. The module that a heading names has the equations.
"""

# covariance, estimate
ROUNDING = 1e-3  # derived: the relative error of a covariance stored with four digits
LEAST_NOISE = 1e-13  # derived: of the received power; any less, and C is singular in double
MAX_PASSES = 5000  # chosen as a guard: noisy slots take tens

# descent, objectives. Tuned for the fewest passes over the regimes of benchmarks/slots.py.
FIRST_STEP = 0.75  # from the flat model
EXPLAINED_SHARE = 0.1  # of the power, that Capon's estimate must hold to serve as the start
WIDE_RANGE = 3000.0  # it is tried where the covariance's norm is this far above the noise,
QUIET_SHARE = 0.15  # and this share of the dimensions holds only noise
STEP = 0.6  # of the coordinate step
STEP_FACTORS = (1.1, 0.6, 0.85)  # after a success, a setback, and a setback at high momentum
BACKTRACKING = 0.4
MOMENTUM = 0.3
STREAK = 8  # successes, after which the momentum grows, and the step no longer does
BOLDNESS = 0.6
ROUGH_PASSES = 40  # typical precisions stand in for exact ones for this many passes,
ROUGH_SETBACKS = 3  # or until this many steps were too long
REVIEW_RATIO = 100.0  # all columns are reviewed whenever the gap has fallen by this factor,
REVIEW_FALL = 2.0  # or the cost by this much a symbol, which uncovers weaker users
ML_GAP = (2e-4, 1e-11, 3e-3)  # that may be left: of the squared misfit, at least, and at most
NNLS_GAP = (1e-11, 1e-22)  # of the cost, and at least
BALANCE = (1e-2, 1e-3)  # the share of the excess that may be left, and the first step's slack
MOST_TRIES = (50, 30)  # chosen as guards: of a balance, and of a step
COST_ROUNDING = 1e-14  # derived: of a sum in double precision
TIE = 1e-9  # derived: above rounding, so that equal columns at the working set's edge all stay

# soft_output, mixture
LEAST_EVIDENCE = 1e-14  # derived: products and squares of values from this
MOST_EVIDENCE = 1e9  # up to this fit single precision
FEWEST_ANTENNAS = 0.25  # chosen as a guard: keeps the Gamma law proper in a jammed slot
SKEW = 0.27  # derived: below its mean, a Gamma law has 2 M E[deviance] = 1 + 0.27 / sqrt(M)
LEVEL_SPREAD = 0.08  # derived: powers within 1 dB deviate by 0.23 / sqrt(12), here rounded up
LEAST_EXPONENT = -40  # derived: keeps weights clear of slow denormal numbers

# beliefs
LEVELS_AN_OCTAVE = 3  # derived: a grid of 1 dB
MAX_LEVELS = 96  # derived: 96 dB, more than single precision resolves
KNOWN_GAIN_LEVELS = 18  # tuned on activity detection: a user may be 18 dB below its gain,
OFF_GAIN_USERS = 0.02  # and this many start on each level below it
LEAST_SHARE = 1e-15  # derived: times the least weight, it still fits single precision
SPARE_COLUMNS = 16  # chosen: added to N in log N, for tiny codebooks
CLEAR_ACTIVITY = 0.9  # tuned on the blind threshold receiver, as are the next two:
WEAKEST_SHARE = 0.05  # the quantile of the clear columns that marks the weakest users,
WEAKEST_SPAN = 2.2  # whose powers reach up to this many times that

# beliefs, covariance_fit. Tuned on the errors and passes of L100 and testbed, 4 to 300 antennas.
FIRST_USERS = 1.0  # a slot, on a level that is new
FAINTEST_NATS = 0.12  # times log N: any fainter, and users cannot be told from noise
BELOW_USER_POWER = 8.0  # the grid ends this far below a user power that is given
MOST_ACTIVE = 0.6  # of the columns: without idle ones, noise cannot be told from users
LONGEST_STRIDE = 2.0  # bounds the over-relaxation of a step
DAMPING = 0.8
SETTLED = 0.05  # squared standard deviations of change, a user
TRUST_ANTENNAS = 25  # with fewer, doubtful columns would fit the noise and confirm each other
FASTEST_FALL = 6.0  # of the floor, a pass
FAINT = 0.02  # standard deviations; fainter columns join the floor, which saves dense work
LEAST_FLOOR = 1e-6  # derived: of the slot's power, the limit of single-precision covariances
LEAST_BIAS = 1e-3  # chosen as a guard: keeps the interference positive

# detector
MAX_POSTERIOR_PASSES = 60  # tuned: several times what the slots of the bundled studies take
FIRST_LEARNING_STEPS = 3  # tuned on L100: the first prior is flat, and far from the truth
POWER_RANGE = 1e30  # derived: the output is in single precision
