"""Everything that knows Squid: its log formats and files, and how to fetch through it."""
