"""Charts and pages. Nothing is loaded from elsewhere.

`figures` words the numbers, `charts` draws them, and `pages` fills the templates. `status` holds a daemon's
state and what it means, for both the command and the `status_page`.
"""
