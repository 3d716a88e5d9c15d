"""Nodes that move: their files, the random waypoint model, and the links that result."""
