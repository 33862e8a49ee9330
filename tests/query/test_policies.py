from prefetchd.query.policies import POLICIES, Entry, Victim, age


def entry(benefit=10, bucket_sizes=(10, 100), supports=(0.01, 0.01), uses=1):
    result = Entry(sum(bucket_sizes), benefit, list(bucket_sizes), list(supports))
    for _ in range(uses):
        result.touch(len(supports))
    return result


def test_the_clock_takes_the_chunk_that_runs_out_of_weight_first():
    entries = {"dear": entry(10**9), "cheap": entry(10**8), "new": entry(1)}
    assert POLICIES["wcr"](entries, "new", 200) == Victim("cheap", None)
    assert entries["dear"].weight == 10**9 - 10**8 - 1


def test_a_chunk_larger_than_the_cache_evicts_no_other():
    for policy in ("wcr", "gbr"):
        assert POLICIES[policy]({"old": entry(), "new": entry(999, (10, 900))}, "new", 200).name == "new"


def test_hbr_takes_the_poorest_bucket_of_the_clocks_chunk():
    entries = {"dear": entry(99, (10, 150)), "cheap": entry(5), "new": entry()}
    assert POLICIES["hbr"](entries, "new", 300) == Victim("cheap", 2, partly=True)


def test_gbr_takes_the_poorest_bucket_anywhere_even_a_new_one():
    entries = {"large": entry(20, (10, 10, 900), (0.01,) * 3), "cheap": entry(5), "new": entry()}
    assert POLICIES["gbr"](entries, "new", 1000) == Victim("large", 3)
    entries["new"] = entry(supports=(0.5, 0.5))
    assert POLICIES["gbr"](entries, "new", 1000) == Victim("new", None)


def test_gbr_keeps_a_much_used_bucket_until_its_uses_are_old():
    entries = {"used": entry(uses=5), "new": entry()}
    assert POLICIES["gbr"](entries, "new", 200).name == "new"
    for _ in range(3):
        age(entries)
    entries["new"] = entry()
    assert POLICIES["gbr"](entries, "new", 200).name == "used"
