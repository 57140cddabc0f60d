"""The merger's constants. Times are in seconds, and evidence counts payloads that came once."""

# A receiver's own clock.
DRIFT = 2e-4  # chosen: between two of the worst crystals in use, of 100 ppm each
SLIP = 0.05  # chosen: a date that moves so far against the samples is past a USB radio's jitter
ASSUMED_RATE = 1e6  # chosen: samples a second, where only `sample` is known
ASSUMED_FRAME = 0.01  # chosen: where only `frame` is
SAME_RATIO = 1.01  # chosen: estimates of an unknown sample rate agree within this factor

# How far two copies of a message may lie apart, once their clocks are matched.
FINEST_TOLERANCE = 2.5e-4  # chosen: 75 km of path, and a fraction of any packet
USUAL_TOLERANCE = 1e-3  # chosen: until the scatter can be measured
WIDEST_TOLERANCE = 0.5  # chosen: a larger scatter is of payloads that were sent again
SCATTERS = 16  # derived: lower quartiles of a Gaussian's magnitude in 5 standard deviations
SURPRISE = 5  # chosen: so many times the exact fits that a scatter gives by chance refute it

# Evidence for an offset between two clocks. All chosen, and only their order matters.
JUMP = 1.5  # what an unannounced jump needs: one payload may have been sent twice, but hardly two
REPEATED = 0.8  # all the copies of a payload together stay below a single one
MOST_COPIES = 32  # until there are many more than this
HINTED = 0.3  # of dates or arrivals that agree, where a track begins
HINT_SCALE = 0.5  # at which they agree by half

# What proves an offset, and how far dates may differ without a proof. All chosen.
PROVING_SINGLES, PROVING_REPEATS, PROVING_SHARE = 2, 8, 0.1
SAME_DATE = 0.25  # two computers on NTP, and their radios' delays
PLAUSIBLE_DATE = 60.0

# Limits on work and memory.
OPENING = 8  # hearings for which the search is wide: at the start, and if no track fits
REOPENING = 1.25  # the latter ever more seldom
WIDE_SEARCH, NEAR_SEARCH = 512, 2  # copies on either side of where one is expected
BEST_TRACKS, LATEST_TRACKS = 8, 16
REMEMBERED = 100_000  # hearings that have been given out
REMEMBERED_COPIES = 32  # of one payload
RECENT = 32  # a source's latest payloads that others heard too, which keep its clock matched
MOST_SOURCES = 1024
