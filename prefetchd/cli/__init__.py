"""The command line: the only code that prints or exits.

Each module in `commands` holds one command. It imports what it needs inside its function, so that
`--help` stays quick.
"""
