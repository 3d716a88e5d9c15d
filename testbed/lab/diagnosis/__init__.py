"""Says where a packet died and why, in four steps.

    observe.py   does all the I/O, and gives the records of evidence.py
    journey.py   turns a packet's observations into its way, node by node
    verdict.py   finds the cause from the journey and the evidence
    words.py     puts a verdict into English, and into the fields of an event

Only the first step touches the machine. So the others are tested from recorded observations.
"""
