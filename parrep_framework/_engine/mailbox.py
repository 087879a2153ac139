"""The words through which Python and compiled threads talk to each other."""

# A workspace's counters, for one call of the scheduler.
NEXT, STOP = 0, 1  # the rows of the walkers that are not done; after a fault, NEXT is the culprit
BUDGET, SPENT = 2, 3  # lane steps
LOGGED = 4  # exits
FLOATS = 5  # the entries of a position that must stay finite
COUNTERS = 6

# A helper's box.
STATE, ROUTINE, FRAME, CALL, RESULT, DISMISSED, YIELD = range(7)
WORDS = 16
"""From one box to the next, so that they share no cache line."""

# STATE
EMPTY, POSTED, TAKEN = range(3)
