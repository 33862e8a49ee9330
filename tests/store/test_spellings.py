import pytest

from prefetchd.config import Settings
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.spellings import spellings_among

USERS = [r"CORP\sam", r"CORP\\sam", "CORP%5csam"]
ADDRESSES = ["192.0.2.1", "192.0.2.1:40000", "::ffff:192.0.2.1"]
OTHERS = ["192.0.2.10", "192.0.2.10:40000", "samuel", "sam", "Sam@CORP.EXAMPLE"]


@pytest.mark.parametrize("key", [None, "a long random secret"])
def test_every_older_spelling_is_found_and_no_other_client(key):
    pseudonyms = Pseudonyms(Settings().changed(privacy={"client_key": key}))
    users, addresses = [*map(pseudonyms.user, USERS)], [*map(pseudonyms.address, ADDRESSES)]
    stored = [*users, *addresses, *map(pseudonyms.address, OTHERS)]
    assert spellings_among(stored, USERS[0], pseudonyms).same == sorted(users)
    assert spellings_among(stored, ADDRESSES[0], pseudonyms).same == sorted(addresses)


def test_logins_that_may_be_the_same_person_are_only_named():
    found = spellings_among(USERS + OTHERS, "sam", Pseudonyms(Settings()))
    assert found == (["sam"], [r"CORP\sam", "Sam@CORP.EXAMPLE"])
