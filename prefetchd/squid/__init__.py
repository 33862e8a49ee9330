"""Talks to Squid."""
