import shutil
import time
from dataclasses import replace

import pytest

from prefetchd.logs.own import OwnLines
from prefetchd.model import Request
from prefetchd.state.journal import Journal, key_of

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


def test_the_journal_is_made_anew_as_soon_as_its_folder_is_moved(cli, journal):
    journal.note_sent(US, "GET", f"{URL}2")
    journal.directory.rename(cli.directory / "moved")
    journal.note_sent(US, "GET", URL)
    assert size_of(journal) == 32


def sent_and_logged(journal, times, address=US):
    lines = [logged(at, address, f"{URL}/{number}") for number, at in enumerate(times)]
    for at, line in zip(times, lines, strict=True):
        journal.append(address, at, key_of("GET", line.url), 0)
    return lines


def size_of(journal):
    return sum(path.stat().st_size for path in journal.directory.glob("*/*"))


def test_claims_shrink_to_four_bytes_and_still_tell_our_lines_from_the_users(cli, journal):
    ours = sent_and_logged(journal, [time.time() - 9000 + n for n in range(1000)])
    users = [replace(line, time=line.time + 0.1) for line in ours]
    assert users_of(cli, ours[:-1], journal) == []
    for _ in range(2):
        journal.prune(older_than=0)
        assert size_of(journal) == 999 * 4 + 32
    # The last line was not read before the compaction, and one line is claimed only once.
    assert users_of(cli, [*ours, *users, ours[0]], journal) == [*users, ours[0]]
    journal.prune(older_than=0)
    assert size_of(journal) == 1000 * 4
    assert users_of(cli, [*users, *ours]) == users


def test_the_journal_loses_its_oldest_files_to_its_age_and_its_size(cli, journal, monkeypatch):
    now = time.time()
    ours = sent_and_logged(journal, [now - days * 86400 for days in (5, 4, 3, 2, 1, 0)])
    users_of(cli, ours, journal)
    journal.prune(older_than=now - 4.5 * 86400)
    assert users_of(cli, ours) == ours[:1]
    monkeypatch.setattr("prefetchd.state.journal.MOST_BYTES", 3 * 4096)
    journal.prune(older_than=0)
    assert users_of(cli, ours) == ours[:3]


def test_a_reader_follows_a_file_through_its_compaction(cli, journal):
    """A clock that steps back sends requests into a period that was compacted."""
    start = (time.time() - 9000) // 300 * 300
    reader = OwnLines(cli.settings, journal)
    for at in (start + 10, start + 100):
        assert not list(reader.others(sent_and_logged(journal, [at])))
        journal.prune(older_than=0)


def test_a_slice_that_is_read_first_leaves_each_of_our_lines_its_own_request(cli, journal):
    first, second = (now := time.time()) - 1, now
    for at in (first, second):
        journal.append(US, at, key_of("GET", URL), 0)
    assert users_of(cli, [logged(second)], journal) == []
    assert users_of(cli, [logged(first), logged(second)], journal) == []


def test_a_request_claims_one_line_though_a_batch_comes_back_to_its_time_after_hours(cli, journal):
    ours = sent_and_logged(journal, [time.time() - 9000 + 1000 * n for n in range(9)])
    user = replace(ours[0], time=ours[0].time + 0.1)
    assert users_of(cli, [*ours, user], journal) == [user]


def move(directory):
    directory.rename(directory.with_name("moved"))
    time.sleep(1)


@pytest.mark.parametrize("take_away", [shutil.rmtree, move])
def test_the_journal_starts_a_new_file_when_its_own_is_taken_away(cli, journal, take_away):
    sent_and_logged(journal, [at := time.time() // 300 * 300])
    take_away(journal.directory)
    assert users_of(cli, sent_and_logged(journal, [at + 1])) == []
