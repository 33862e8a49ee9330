"""Reads access logs: their formats, their rotation, and following one as it grows."""
