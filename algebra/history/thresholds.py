"""Every number that history decides by. Times apply only where the input has them."""

# Late packets, which were under way on a path when the flow left it.

LATE_MARKS = 16
"""How far they lag the change, or each other, where marks are all there is to count."""
LATE_BURST = 32
"""How many come in a row: Open vSwitch's userspace datapath moves that many at a time."""
BRIEF_MARKS = 8
"""Fewer on a path may be strays, and say nothing of its pace."""
RUN_AFTER_A_CHANGE = 3
"""So many in a row on a new path are no stragglers of a route that the last one overtook."""
LATE_SECONDS = 0.25
"""How far they lag in time: above the delays of a continent, and below a ping's interval."""
QUIET_SECONDS = 0.1
"""A queue that drains shows sooner than this. If none has by then, the window closes early."""
BURST_SECONDS = 0.01
"""How long a backlog takes to arrive at line rate. A path that holds for longer is in use."""

# Paths in use at once.

TURNS = 5
"""Turns that a second path must take, more than the late packets of quick reroutes give."""
TURNS_IF_SPLIT = 3
"""Enough where the flow has just begun or is split already, so that no reroute is likely."""
SPRAYING = 9
"""Reroutes give no such number of changes a packet apart. A change back counts twice."""
DRAIN_RATE = 1.5
"""A split keeps the rate of arrivals, while a queue that drains beside a new path raises it."""
DRAIN_SECONDS = 2
"""How long a full queue may drain for: Mininet's 1,000 packets at 6 Mbit/s."""
RUN_FOR_EACH_INTERRUPTION = 2
"""Each cuts to a quarter the chance that an even split passes for a change."""
YOUNG_MARKS = 64
"""Time for a split to show that the flow began with. Until then, signs of one hold changes back."""
OPENING_MARKS = 12
"""A map names a path before a split could show. Changes then wait for this mark of the flow."""
IDLE_SECONDS = 1.5
"""A connection that is silent for longer is over: above a ping's interval and TCP's timeout."""
FEW_CONNECTIONS = 8
"""Up to so many may send in turns, each in a long burst. More than that interleave finely."""

# Silence, judged by a path's own earlier gaps.

FALSE_ALARM = 1e-4
"""The risk, over a path's whole life, of taking a chance gap for its end."""
SURE_SILENCE = 1e-3
"""A gap this unlikely will do where another path has come up in its place."""
GAP_MARGIN = 2
"""A gap that is guessed from another time or path is taken to be so many times as long."""
GUESSED_GAPS = 2
"""What such a guess counts for, at least; BRIEF_MARKS at most."""
LONGEST_GAP = 1 << 16
"""Ends the wait on a path whose gaps are hardly known."""

# Marks that show only the end of a path.

STEADY_MARKS = 12
"""So many marks of a path's whole length, and none longer, suggest that it begins there."""
RECENT_SHARE = 1 / 4
"""Longer marks that came only in this last part of its life may be of an inserted switch."""
SHORT_MARKS = 128
"""So many marks of a path's end, and none of all of it, are those of a shorter path."""

# Bounds on memory.

MOST_PATHS = 16
"""Both of paths in use and of others."""
MOST_CONNECTIONS = 256
MEMORY_MARKS = 4096
"""What lies further back has no bearing on what follows."""
