"""Decides what to fetch. It has no I/O and no clock, so the daemon and the simulator agree.

    Request -> sources -> Candidate -> admission -> Prefetch        Outcome -> admission, sources

`sources` only propose, from mined rules (`rulebook`) and from `live` counts. `admission` alone decides:
it asks the `guard`, the `holds` and the `budget`, and enters what it lets through in the `ledger`. The
`predictor` passes each event to them in turn.
"""
