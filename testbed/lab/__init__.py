"""Traces a lab that someone else made, whoever asks: `attach`, the API, the shell or the plugin.

tracer.py is the way in, and its first lines say how the parts fit together.
"""
