import asyncio
import gzip
import json
from pathlib import Path

import pytest

from prefetchd.daemon.documents import DocumentTasks
from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import Body, Read
from prefetchd.model import Prefetch, Variant
from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid
from prefetchd.squid import documents
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.documents import DocumentReader
from tests.support.documents import BY_NAME, playlist

GZIP = Variant("gzip", "application/x-mine")


@pytest.fixture
async def client(cli, squid):
    cli.beside(squid)
    async with ProxyClient(cli.settings) as client:
        yield client


@pytest.fixture
async def reader(client):
    async with DocumentReader(client, (said := []).append) as reader:
        reader.said = said
        yield reader


def brought(squid, site, path, body, **headers):
    """A command to read what a client has just fetched."""
    site.pages[path] = Reply(body, headers={"Cache-Control": "max-age=600", **headers})
    visit(
        squid.port, site.url(path), headers={"Accept-Encoding": GZIP.accept_encoding, "Accept": GZIP.accept}
    )
    return Read(site.url(path), Format.HLS, GZIP)


async def test_a_document_is_read_in_the_clients_variant_and_never_from_the_origin(reader, squid, site):
    headers = {"Content-Encoding": "gzip", "Vary": "Accept, Accept-Encoding"}
    read = brought(squid, site, "/a.m3u8", gzip.compress(playlist("a.ts").encode()), **headers)
    assert (await reader.read(read)).content.tracks == ((site.url("/a.ts"),),)
    assert (await reader.read(read._replace(format=None))).found
    assert not (await reader.read(read._replace(variant=Variant()))).found
    assert not (await reader.read(read._replace(url=site.url("/b.m3u8")))).found
    assert len(site.seen) == 1


async def test_a_stale_copy_is_read_only_if_it_has_just_been_served(reader, squid, site):
    headers = {"Cache-Control": "max-age=0", "ETag": '"1"'}
    read = brought(squid, site, "/a.m3u8", playlist("a.ts").encode(), **headers)
    assert not (await reader.read(read)).found
    assert (await reader.read(read._replace(stale_ok=True))).content
    assert len(site.seen) == 1


async def test_our_own_prefetch_is_read_though_squid_does_not_keep_it(client, reader, site):
    site.default = Reply(playlist("a.ts").encode(), headers={"Cache-Control": "no-store"})
    bodies = []
    for path in ("/a.m3u8", "/a.ts"):
        await client.fetch(Prefetch(site.url(path), "", 0, 1), on_document=bodies.append)
    (body,) = bodies
    assert (await reader.read(Read(site.url("/a.m3u8"), Format.HLS, Variant()), body)).content.tracks


async def test_bad_documents_cost_one_message_with_no_token_in_it(reader, squid, site):
    for path in ("/a.m3u8?token=secret", "/b.m3u8"):
        assert (await reader.read(brought(squid, site, path, b"<html>"))).content is None
    (message,) = reader.said
    assert message.startswith(f"{site.url('/a.m3u8')}: cannot use this HLS playlist: it does not begin")


async def test_a_body_of_ten_times_the_limit_is_refused(reader, squid, site, monkeypatch):
    monkeypatch.setattr(documents, "LARGEST_BODY", 40_000)
    assert (await reader.read(brought(squid, site, "/a.m3u8", b"#EXTM3U" + b"\n" * 400_000))).content is None
    assert "larger than" in reader.said[0]


async def test_our_own_prefetch_of_ten_times_the_limit_gives_no_body(client, site, monkeypatch):
    monkeypatch.setattr("prefetchd.squid.client.LARGEST_BODY", 200_000)
    site.default, bodies = Reply(b" " * 2_000_000), []
    outcome = await client.fetch(Prefetch(site.url("/a.m3u8"), "", 0, 1), on_document=bodies.append)
    assert (outcome.size > 2_000_000, bodies) == (True, [])


async def test_of_ten_times_too_many_documents_the_rest_are_answered_unread(client, site, monkeypatch):
    monkeypatch.setattr("prefetchd.daemon.documents.MOST_WAITING", 3)
    site.default = Reply(playlist("a.ts").encode())
    await client.fetch(Prefetch(site.url("/a.m3u8"), "", 0, 1))
    answers = asyncio.Queue()
    tasks = DocumentTasks(client, answers.put_nowait)
    tasks.start([Read(site.url("/a.m3u8"), Format.HLS, Variant())] * 30)
    found = [(await answers.get()).found for _ in range(30)]
    await tasks.close()
    assert found == [False] * 27 + [True] * 3


async def test_small_bodies_that_wait_to_be_read_have_a_limit_too(client, site, monkeypatch):
    body = playlist("a.ts").encode()
    monkeypatch.setattr("prefetchd.daemon.documents._MOST_BYTES_WAITING", 3 * len(body) - 1)
    site.default, answers = Reply(body, headers={"Cache-Control": "no-store"}), asyncio.Queue()
    tasks = DocumentTasks(client, answers.put_nowait)
    await tasks.fetch(Prefetch(site.url("/a.m3u8"), "", 0, 1), None)
    tasks.start([Read(site.url("/a.m3u8"), Format.HLS, Variant())] * 10)
    found = [(await answers.get()).found for _ in range(10)]
    await tasks.close()
    assert sum(found) == 3


async def test_where_the_log_has_no_headers_the_usual_clients_variants_are_tried(reader, squid, site):
    site.default = Reply(
        b'{"versions": {}}', headers={"Cache-Control": "max-age=600", "Vary": "Accept, Accept-Encoding"}
    )
    visit(
        squid.port, site.url("/a"), headers={"Accept-Encoding": "gzip,deflate", "Accept": "application/json"}
    )
    assert (await reader.read(Read(site.url("/a"), BY_NAME["npm"], Variant()))).found
    assert len(site.seen) == 1


def large_packument(site, megabytes):
    tarball = site.url("/a/-/a-1.{}.0.tgz").format
    versions = {
        f"1.{n}.0": {"readme": "x" * (1 << 18), "dist": {"tarball": tarball(n)}} for n in range(4 * megabytes)
    }
    return json.dumps({"versions": versions}).encode(), {item_of(tarball(0)): tarball(0)}


def peak_megabytes(process):
    status = Path(f"/proc/{process._child.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) >> 10


async def test_a_large_index_is_streamed_from_the_cache_in_little_memory(cli, site):
    with Squid("maximum_object_size 200 MB\nmaximum_object_size_in_memory 200 MB\ncache_mem 256 MB") as squid:
        cli.beside(squid)
        async with ProxyClient(cli.settings) as client, DocumentReader(client, pytest.fail) as reader:
            peaks = []
            for megabytes in (2, 110):
                body, wanted = large_packument(site, megabytes)
                read = brought(squid, site, f"/{megabytes}/a", body)._replace(
                    format=BY_NAME["npm"], wanted=wanted
                )
                ((best, *_),) = (await reader.read(read)).content.releases.values()
                assert best.version == f"1.{4 * megabytes - 1}.0"
                peaks.append(peak_megabytes(reader._for_large))
    assert peaks[1] < peaks[0] + 20


async def test_a_playlist_does_not_wait_behind_indexes(reader, site):
    body, wanted = large_packument(site, 8)
    index = Read(site.url("/a"), BY_NAME["npm"], GZIP, wanted)
    await reader.for_video.start()
    bodies = [Body(body), Body(gzip.compress(body))] * 32
    indexes = [asyncio.create_task(reader.read(index, each)) for each in bodies]
    await asyncio.sleep(0)
    assert (
        await reader.read(Read(site.url("/a.m3u8"), Format.HLS, GZIP), Body(playlist("a.ts").encode()))
    ).content
    assert sum(task.done() for task in indexes) < len(indexes) / 2
    for task in indexes:
        task.cancel()
    await asyncio.gather(*indexes, return_exceptions=True)
