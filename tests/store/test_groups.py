import pytest

from prefetchd.config import Settings
from prefetchd.store.groups import ClientGroups
from prefetchd.store.privacy import Pseudonyms

GROUPS = {
    "campus": ["10.1.0.0/16", "2001:db8:1::/56"],
    "lab": ["10.1.2.0/24", "alice", "pc7.example"],
    "printers": ["10.1.2.64/26", "2001:db8:1:2::9"],
}
HASHED = {"client_key": "a long random secret"}


@pytest.mark.parametrize("privacy", [{}, HASHED])
@pytest.mark.parametrize(
    ("address", "user", "group"),
    [
        ("10.1.9.9", None, "campus"),
        ("10.1.2.3", "bob", "lab"),
        ("10.1.2.70", None, "printers"),
        ("10.1.2.70", "alice", "lab"),
        ("2001:db8:1:2::8", None, "campus"),
        ("2001:db8:1:2::9", None, "printers"),
        ("pc7.example", None, "lab"),
        ("10.2.0.1", "bob", None),
    ],
)
def test_a_name_wins_and_then_the_narrowest_network_as_logged_or_stored(privacy, address, user, group):
    settings = Settings().changed(query={"groups": GROUPS}, privacy=privacy)
    groups, stored = ClientGroups(settings), Pseudonyms(settings)
    assert groups.of(address, user) == group
    assert groups.of(stored.address(address), stored.user(user)) == group


def test_networks_too_wide_to_hash_are_named():
    settings = Settings().changed(query={"groups": {"all": ["0.0.0.0/0", "10.0.0.0/8", "2001:db8::/32"]}})
    assert ClientGroups(settings).unmatchable == []
    assert ClientGroups(settings.changed(privacy=HASHED)).unmatchable == ["0.0.0.0/0", "2001:db8::/32"]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"a": ["10.0.0.0/33"]}, "10.0.0.0/33"),
        ({"a": ["10.0.0.1/24"]}, "host bits"),
        ({"a": ["10.0.0.*"]}, "write a member as"),
        ({"a": ["10.0.0.1"], "b": ["10.0.0.1/32"]}, "both a and b"),
        ({"a,b": ["alice"]}, "a name is"),
    ],
)
def test_a_mistyped_group_is_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        Settings().changed(query={"groups": groups})
