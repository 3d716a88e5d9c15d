"""Identification for the polynomial mark, where every mark is an `equation` in the switch IDs.

The `identifier` tries the known paths. A mark that fits none waits in the `pool`, from which
`search` and `map_search` propose paths. The solvers in `splices`, `suffixes` and `mixtures` are
pure functions, and `proof` says when to believe one. docs/decoding.md explains the methods.
"""
