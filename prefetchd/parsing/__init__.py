"""Tools for reading a stranger's JSON, HTML and XML within limits. They know no format built on those."""
