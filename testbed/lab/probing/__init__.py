"""Sends probes between a lab's hosts, to find the path that they take or to watch it."""
