import numpy as np

from prefetchd.query.chunk import Bucket


def test_a_rule_holds_exactly_when_its_printed_confidence_reaches_the_minimum():
    counts = np.arange(1, 256, dtype=np.uint8)
    heads = np.concatenate([np.arange(count, 256) for count in range(1, 256)]).astype(np.uint8)[:, None]
    bucket = Bucket(np.ones(1), np.zeros(255, np.uint8), counts, counts[::-1], heads, heads)
    confidence = counts.repeat(bucket.lengths)[:, None] / heads
    for least in [0, 1e-300, 1 / 3, 2 / 3, *(n / 100 for n in range(1, 101))]:
        for near in (least, np.nextafter(least, 1), np.nextafter(least, 0)):
            assert (bucket.rules(float(near)) == (confidence >= near)).all(), near
