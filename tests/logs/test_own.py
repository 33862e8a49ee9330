import time

import pytest

from prefetchd.logs.own import OwnLines
from prefetchd.model import Request
from prefetchd.state.journal import Journal

URL, US = "http://example.com/b", "127.0.0.1"


def logged(start, address=US, url=URL, size=100):
    return Request(start + 0.02, 20, address, "TCP_MISS", 200, size, "GET", url)


def users_of(cli, requests, journal=None):
    return list(OwnLines(cli.settings, journal).others(requests))


@pytest.fixture
def journal(cli):
    return Journal(cli.settings)


def test_one_request_claims_one_line_of_its_own_address_url_and_time(cli, journal):
    now = time.time()
    journal.note_sent(US, "GET", URL)
    ours = logged(now)
    users = [logged(now - 60), logged(now, "192.0.2.1"), logged(now, url=f"{URL}2"), logged(now + 0.1)]
    assert users_of(cli, [*users[:3], ours, users[3]]) == users


def test_a_reader_that_begins_after_our_line_does_not_claim_the_users(cli, journal):
    now = time.time()
    journal.note_sent(US, "GET", URL)
    ours, users = logged(now), logged(now + 0.1)
    users_of(cli, [ours], journal)
    assert users_of(cli, [users]) == [users]
    assert users_of(cli, [users, ours]) == [users]


def test_a_line_whose_query_squid_stripped_is_still_ours(cli, journal):
    journal.note_sent(US, "GET", f"{URL}?page=2")
    assert not list(OwnLines(cli.settings).others([logged(time.time(), url=f"{URL}?")]))


def test_requests_that_cannot_be_written_down_are_remembered_until_they_can(cli, journal):
    journal.directory.mkdir(parents=True)
    (journal.directory / US).touch()  # in the way of the address's folder
    journal.note_sent(US, "GET", URL)
    ours = logged(time.time())
    assert users_of(cli, [ours], journal) == []
    (journal.directory / US).unlink()
    journal.note_sent(US, "GET", f"{URL}2")
    assert users_of(cli, [ours]) == []
