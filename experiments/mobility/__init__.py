"""Runs in which the nodes move, and what they measure."""
