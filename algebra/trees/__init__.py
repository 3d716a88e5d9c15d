"""Decodes all the marks that reach one host as a tree of paths. docs/flood-decoding.md explains it.

When every packet forges its source address, only the destination groups marks. The paths to one
destination share their ends, so each path that is found makes the next one cheaper to find.

    decoder.py     takes the marks in bulk, and says what is new; the way in
    ends.py        the tree of the ends that are known
    held.py        the marks that no known end explains, and when to search them
    budget.py      how many marks must agree, so that the whole tree stays within its error budget
    likely.py      the paths that a map offers as candidates
    polynomial.py  finds paths from polynomial marks, with the searches of votes.py
    packed.py      finds paths from packed marks, with the search of combining.py
    counts.py      counts each end's marks over windows of time
    shares.py      turns those counts into shares of the traffic
    entries.py     tells from those counts where traffic starts or stops to enter
    addresses.py   counts each path's different source addresses
"""
