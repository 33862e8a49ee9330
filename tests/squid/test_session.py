import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from prefetchd.sandbox.site import Reply as Page
from prefetchd.sandbox.squid import free_port
from prefetchd.squid import session
from prefetchd.squid.session import BrokenReply, ProxySession, Unreachable

URL = "http://origin.test/"
OK = b"HTTP/1.1 200 OK\r\n"
SMALL = OK + b"Content-Length: 5\r\n\r\nhello"
HANG_UP = None


@asynccontextmanager
async def scripted(*answers):
    """Each request gets the next answer: pieces to write, of which None hangs up."""
    answers, accepted, noted, heads = list(answers), [], [], []

    async def serve(reader, writer):
        accepted.append(writer)
        try:
            while head := await reader.readuntil(b"\r\n\r\n"):
                heads.append(head)
                for piece in answers.pop(0):
                    if piece is HANG_UP:
                        return
                    writer.write(piece)
                    await writer.drain()
                    await asyncio.sleep(0.001)
        except (OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        pool = ProxySession(server.sockets[0].getsockname(), None, lambda *request: noted.append(request))
        pool.accepted, pool.noted, pool.heads = accepted, noted, heads
        try:
            yield pool
        finally:
            await pool.close()


async def ask(pool, method="GET", url=URL, *, read=True):
    async with asyncio.timeout(10), pool.request(method, url, {"Host": "origin.test"}) as reply:
        reply.body = await reply.read() if read else None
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
    assert (first.status, first.body, "Link" in first.headers) == (200, b"hello", False)
    assert second.body == b"hello"
    assert len(pool.accepted) == 1


async def test_the_reply_to_a_head_has_no_body_whatever_its_length():
    async with scripted([OK + b"Content-Length: 99\r\n\r\n"], [SMALL]) as pool:
        assert [(await ask(pool, method)).body for method in ("HEAD", "GET")] == [b"", b"hello"]
    assert len(pool.accepted) == 1


async def test_a_body_with_no_length_ends_with_its_connection():
    async with scripted([OK + b"\r\nhel", b"lo", HANG_UP]) as pool:
        reply = await ask(pool)
    assert reply.body == b"hello"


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
        with suppress(BrokenReply):
            await ask(pool, method)
        assert (await ask(pool)).body == b"hello"
    assert len(pool.accepted) == 2


async def test_a_body_that_is_not_wanted_is_hung_up_on():
    async with scripted([OK + b"Content-Length: 99\r\n\r\nhello"], [SMALL]) as pool:
        assert (await ask(pool, read=False)).status == 200
        assert (await ask(pool)).body == b"hello"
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
        assert (await ask(pool)).body and (await ask(pool)).body
        with pytest.raises(BrokenReply):
            await ask(pool)
    assert len(pool.noted) == 5


async def test_idle_connections_are_closed(monkeypatch):
    monkeypatch.setattr(session, "_IDLE_SECONDS", 0.01)
    async with scripted([SMALL], [SMALL]) as pool:
        await ask(pool)
        await asyncio.wait_for(pool.accepted[0].wait_closed(), 10)
        assert (await ask(pool)).body


@pytest.mark.parametrize("url", [f"{URL}a b", f"{URL}\r\nX: y", f"{URL}\udcff"])
async def test_a_url_that_would_change_the_request_is_never_sent(url):
    async with scripted() as pool:
        with pytest.raises(ValueError):
            await ask(pool, url=url)
    assert not pool.accepted


@pytest.mark.parametrize(
    "url",
    [f"{URL}%7e/../%2f/./é|[]{{}}^\\<>%?a=%3A#b", f"{URL}a?", "https://origin.test/", "http://[::1]:81//"],
)
async def test_the_proxy_gets_the_url_byte_for_byte_and_no_header_but_ours(url, monkeypatch):
    for name in ("http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    moved = b"HTTP/1.1 302 Found\r\nLocation: /b\r\nSet-Cookie: a=1\r\nContent-Length: 0\r\n\r\n"
    async with scripted([moved], [SMALL]) as pool:
        assert [(await ask(pool, url=url)).status for _ in range(2)] == [302, 200]
    assert pool.heads == [f"GET {url} HTTP/1.1\r\nHost: origin.test\r\n\r\n".encode()] * 2
    assert pool.noted == [("127.0.0.1", "GET", url)] * 2


async def test_with_no_proxy_nothing_is_noted_as_sent():
    noted = []
    pool = ProxySession(("127.0.0.1", free_port()), None, lambda *request: noted.append(request))
    with pytest.raises(Unreachable):
        await ask(pool)
    await pool.close()
    assert not noted


async def test_squid_serves_misses_hits_and_heads_in_turn(squid, site):
    site.pages["/long"] = Page(lambda: [b"x" * 50_000] * 4)
    pool = ProxySession(("127.0.0.1", squid.port), None, None)
    for method, path, body in [("GET", "/long", 200_000), ("HEAD", "/long", 0), ("GET", "/long", 200_000)]:
        reply = await ask(pool, method, site.url(path))
        assert len(reply.body) == body
    assert site.count("/long") == 1
    squid.stop()
    squid.start()
    assert (await ask(pool, url=site.url("/after"))).status == 200
    await pool.close()
