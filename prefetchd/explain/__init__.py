"""Says why something was slow, from the record of `requests` and the `documents` that Squid holds."""
