"""Rules say which item comes next, and an index says where it is now.

`scopes` pairs items with the indexes that may list them. `indexes` keeps what each index said when it was
last read, and asks for it to be read again when Squid's copy changes. `clients` knows who reads which, and on
what platform. Other sources ask only the `locator`.
"""
