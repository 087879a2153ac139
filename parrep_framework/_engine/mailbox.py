"""A box: the words through which one thread is given its share of a round, and reports back."""

FRAME = 0  # of the workspace to use
FIRST, STOP = 1, 2  # its rows of the walkers
NEXT = 3  # the first of them that is not done, or after a fault the culprit
BUDGET, SPENT = 4, 5  # lane steps
RAISE = 6  # to add to the walkers' limits first
LOGGED = 7  # exits
RESULT = 8
STATE, DISMISSED = 9, 10
SCHEDULER, CALL, YIELD = 11, 12, 13  # addresses
ROOM, LONGEST = 14, 15  # of `Extension`, in the first box
WORDS = 32
"""From one box to the next, so that they share no cache line."""

# STATE
EMPTY, POSTED, TAKEN = range(3)
# RESULT
DONE, PAUSED, RAISED, NOT_FINITE = range(4)
