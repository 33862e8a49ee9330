"""Fills the cache before the link goes away."""
