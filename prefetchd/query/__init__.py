"""Rules for slices of the history, answered from a chunk cache."""
