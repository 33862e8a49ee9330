"""Checks a setup against the real log, Squid and database, and gives each fault its cure.

`checkup` runs the checks of `log`, `proxy`, `proof` and `storage`; each gives Findings.
It is often run by root, so it leaves no file behind and changes nothing in the database.
"""
