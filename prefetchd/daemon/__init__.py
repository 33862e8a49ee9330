"""The long-running process.

Two readers follow the log. The `pipeline` reads its newest lines on the event loop, to prefetch, and may skip
some. The `archiver` stores every line from a thread, and may fall behind. So neither a slow database nor a
burst of lines holds up the other. `service` wires the parts together; each reports its lasting failures to
`health` and carries on. `watch` sees nothing but the StatusSnapshot that the service hands out.
"""
