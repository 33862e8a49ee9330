"""Checks a setup against the real log, Squid and database, and gives each fault its cure.

`checkup` runs the checks of `log`, `proxy`, `proof`, `bump`, `gain` and `storage`; each gives Findings.
It is often run by root, so it changes nothing in the database, and leaves no file behind but the
journal's note of a URL that it was asked to prove.
"""
