"""Rules for slices of the history, from a cache of mined chunks.

question -> planning -> regions -> cache, or on a miss: facts -> counting -> chunk -> answer -> output

The fact table has a row a transaction. A region is a span of it at one level of grouping, and a chunk is a
region's frequent itemsets. `misses` decides how much to mine, `policies` what a full cache gives up, and
`engine` wires it all together. README.md gives the design and its reasons.

A group always lies within one chunk, so counts are never added across chunks. That is what keeps an itemset
that is frequent over a month, but not on each of its days.
"""
