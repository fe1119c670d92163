"""Monte Carlo studies: many trials of a scenario, with no actors, over a sweep.

- A *point* is one scenario of a study: one case with one combination of the swept values.
- A *trial* is one run of a point, on a channel draw of its own.
- A *block* is the consecutive trials of one point that a worker is given at a time.
- A *tile* is the part of a block that is computed at once, small enough for the processor's cache.
- A *tally* holds the sums and counts of any number of trials, from which all results follow.
- The *gap* is the share by which a frame's objective falls short of the optimum.
"""
