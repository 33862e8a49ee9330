"""Rules say which item comes next, and an index says where it is now.

`shelves` pairs items with the indexes that may list them. `indexes` keeps what each index said when it was
last read, and asks for it to be read again when Squid's copy changes. `clients` knows who reads which, and
`choice` picks the version that they will take. Sources ask only the `locator`.
"""
