"""The tracer inside Mininet: the API's `Tracing`, the `mn` plugin, the shell and the prompt."""
