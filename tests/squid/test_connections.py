import asyncio
from contextlib import asynccontextmanager

import pytest

from prefetchd.sandbox.site import Reply as Page
from prefetchd.squid import connections
from prefetchd.squid.connections import BrokenReply, Connections, Reply, Unreachable

URL = "http://origin.test/"
OK = b"HTTP/1.1 200 OK\r\n"
SMALL = OK + b"Content-Length: 5\r\n\r\nhello"
HANG_UP = None


@asynccontextmanager
async def scripted(*answers):
    """Each request gets the next answer: pieces to write, of which None hangs up."""
    answers, accepted, noted = list(answers), [], []

    async def serve(reader, writer):
        accepted.append(writer)
        try:
            while await reader.readuntil(b"\r\n\r\n"):
                for piece in answers.pop(0):
                    if piece is HANG_UP:
                        return
                    writer.write(piece)
                    await writer.drain()
                    await asyncio.sleep(0.001)
        except (OSError, asyncio.IncompleteReadError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        pool = Connections(server.sockets[0].getsockname(), None, lambda *request: noted.append(request))
        pool.accepted, pool.noted = accepted, noted
        try:
            yield pool
        finally:
            pool.close()


async def ask(pool, method="GET", url=URL, limit=1000):
    reply = Reply(lambda _: limit)
    await asyncio.wait_for(pool.ask(method, url, "Host: origin.test\r\n", reply), 10)
    return reply


@pytest.mark.parametrize(
    "pieces",
    [
        [SMALL],
        [bytes([byte]) for byte in SMALL],
        [OK + b"Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\nLink: late\r\n\r\n"],
        [b"HTTP/1.1 103 Early Hints\r\nLink: early\r\n\r\n", SMALL],
        [OK + b"Odd: \x01\xff\r\nContent-Length: 5\r\n\r\nhello"],
    ],
)
async def test_a_reply_is_read_to_its_end_and_its_connection_used_again(pieces):
    async with scripted(pieces, [SMALL]) as pool:
        first, second = await ask(pool), await ask(pool)
    assert (first.status, first.whole, "Link" in first.headers) == (200, True, False)
    assert second.size == len(b"Content-Length: 5\r\nhello")
    assert len(pool.accepted) == 1


async def test_the_reply_to_a_head_has_no_body_whatever_its_length():
    async with scripted([OK + b"Content-Length: 99\r\n\r\n"], [SMALL]) as pool:
        assert (await ask(pool, "HEAD")).whole and (await ask(pool)).whole
    assert len(pool.accepted) == 1


async def test_a_body_with_no_length_ends_with_its_connection():
    async with scripted([OK + b"\r\nhel", b"lo", HANG_UP]) as pool:
        reply = await ask(pool)
    assert (reply.whole, reply.size) == (True, 5)


@pytest.mark.parametrize(
    ("method", "pieces"),
    [
        ("GET", [SMALL + b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n"]),
        ("GET", [SMALL + b"junk"]),
        ("GET", [OK + b"Connection: close\r\nContent-Length: 0\r\n\r\n"]),
        ("HEAD", [SMALL]),
    ],
)
async def test_a_connection_that_is_out_of_step_or_closing_is_not_used_again(method, pieces):
    async with scripted(pieces, [SMALL]) as pool:
        assert [(await ask(pool, method)).status, (await ask(pool)).status] == [200, 200]
    assert len(pool.accepted) == 2


@pytest.mark.parametrize("limit", [None, 4])
async def test_a_body_that_is_not_wanted_is_hung_up_on(limit):
    async with scripted([OK + b"Content-Length: 99\r\n\r\nhello"], [SMALL]) as pool:
        reply = await ask(pool, limit=limit)
        assert (reply.status, reply.whole) == (200, False)
        assert (await ask(pool, limit=5)).whole
    assert len(pool.accepted) == 2


@pytest.mark.parametrize(
    "pieces",
    [
        [HANG_UP],
        [b"SSH-2.0-OpenSSH\r\n"],
        [OK + b"Content-Le", HANG_UP],
        [SMALL[:-1], HANG_UP],
        [OK + b"Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n", HANG_UP],
        [OK + b"Endless: ", b"x" * (1 << 20)],
        [b"HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n"],
    ],
)
async def test_a_broken_reply_is_an_error_and_is_not_asked_for_again(pieces):
    async with scripted(pieces, [SMALL]) as pool:
        with pytest.raises(BrokenReply):
            await ask(pool)
    assert pool.noted == [("127.0.0.1", "GET", URL)]


async def test_a_kept_connection_that_closes_as_it_is_used_gets_one_more_try():
    async with scripted([SMALL], [HANG_UP], [SMALL], [HANG_UP], [HANG_UP], [SMALL]) as pool:
        assert (await ask(pool)).whole and (await ask(pool)).whole
        with pytest.raises(BrokenReply):
            await ask(pool)
    assert len(pool.noted) == 5


async def test_idle_connections_are_closed(monkeypatch):
    monkeypatch.setattr(connections, "_IDLE_SECONDS", 0.01)
    async with scripted([SMALL], [SMALL]) as pool:
        await ask(pool)
        await asyncio.wait_for(pool.accepted[0].wait_closed(), 10)
        assert (await ask(pool)).whole


@pytest.mark.parametrize("url", [f"{URL}a b", f"{URL}\r\nX: y", f"{URL}\udcff"])
async def test_a_url_that_would_change_the_request_is_never_sent(url):
    async with scripted() as pool:
        with pytest.raises(ValueError):
            await ask(pool, url=url)
    assert not pool.accepted


async def test_with_no_proxy_nothing_is_noted_as_sent():
    noted = []
    with pytest.raises(Unreachable):
        await ask(Connections(("127.0.0.1", 1), None, lambda *request: noted.append(request)))
    assert not noted


async def test_squid_serves_misses_hits_and_heads_in_turn(squid, site):
    site.pages["/long"] = Page(lambda: [b"x" * 50_000] * 4)
    pool = Connections(("127.0.0.1", squid.port), None, None)
    for method, path, body in [("GET", "/long", 200_000), ("HEAD", "/long", 0), ("GET", "/long", 200_000)]:
        reply = await ask(pool, method, site.url(path), limit=body)
        assert reply.whole and body < reply.size < body + 1000
    assert site.count("/long") == 1
    squid.stop()
    squid.start()
    assert (await ask(pool, url=site.url("/after"))).status == 200
    pool.close()
