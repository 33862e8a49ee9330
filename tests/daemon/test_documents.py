"""Real clients, a real Squid and the daemon, after a release or on a new film."""

import io
import json
import shutil
import subprocess
import sys
import tarfile
import zipfile
from hashlib import sha256
from lzma import compress

import pytest
from playwright.sync_api import sync_playwright

from prefetchd.sandbox.site import Reply
from tests.support.lab import Lab
from tests.support.processes import wait_for

START = "/start"


@pytest.fixture
def lab(cli, squid, site):
    site.default = Reply(status=404)
    site.pages[START] = Reply()
    cli.configure(prefetch={"strategy": "budget", "accept_encoding": "", "stale_after": "60s"})
    return Lab(cli, squid, site)


def publish(lab, path, body, kind="application/octet-stream"):
    headers = {"Cache-Control": "max-age=600", "Content-Type": kind}
    lab.site.pages[path] = Reply(body if isinstance(body, bytes) else body.encode(), headers=headers)


def run(lab, command):
    environment = {
        "PATH": lab.cli.environ["PATH"],
        "HOME": str(lab.cli.directory),
        "http_proxy": lab.squid.url,
    }
    done = subprocess.run(command.split(), cwd=lab.cli.directory, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_prefetched_and_used(lab, source, path):
    """The origin was asked once, by us, and for nothing that it lacks."""
    wait_for(lambda: lab.cli.json("status")["totals"].get(f"sources.{source}.used"), "a use to be counted")
    (seen,) = [seen for seen in lab.site.seen if seen.path == path]
    assert seen.headers["User-Agent"].startswith("prefetchd")
    ours = [seen.path for seen in lab.site.seen if seen.headers.get("User-Agent", "").startswith("prefetchd")]
    assert set(ours) <= set(lab.site.pages)


def after_a_release(lab, index, old, new):
    """Start the daemon, and let a client begin the job in which others went on to `old`."""
    lab.teach([START, index, old])
    lab.cli.start()
    lab.visit(START, client="127.0.0.1")
    lab.wait_for_line(new)


def test_pip_gets_the_new_wheel_from_a_second_host(lab):
    path = "/{0}/tool-{1}-py3-none-any.whl".format
    old, new = path("3f2a9c1b" * 2, "1.0"), path("07de55e0" * 2, "1.1")
    with zipfile.ZipFile(wheel := io.BytesIO(), "w") as archive:
        archive.writestr("tool-1.1.dist-info/METADATA", "Metadata-Version: 2.1\nName: tool\nVersion: 1.1\n")
        archive.writestr("tool-1.1.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    old_url, new_url = (lab.site.url(each, "cdn.origin.test") for each in (old, new))
    publish(lab, new, wheel.getvalue())
    publish(lab, "/simple/tool/", f'<a href="{new_url}">tool</a>', "text/html")
    lab.site.pages["/simple/tool/"].headers["Vary"] = "Accept"  # which this log does not show
    after_a_release(lab, "/simple/tool/", old_url, new_url)
    options = f"--isolated --disable-pip-version-check -i {lab.url('/simple/')}"
    options += " --trusted-host origin.test --trusted-host cdn.origin.test"
    run(
        lab,
        f"{sys.executable} -m pip download {options} tool",
    )
    assert_prefetched_and_used(lab, "runs", new)
    assert lab.site.seen[1].headers["Accept"].startswith("application/vnd.pypi.simple.v1+json")


def test_npm_gets_the_new_tarball_of_a_scoped_package(lab):
    path, manifest = "/@my/tool/-/tool-{}.tgz".format, {"name": "@my/tool", "version": "1.1.0"}
    (lab.cli.directory / "manifest").write_text(json.dumps(manifest))
    with tarfile.open(fileobj=(tarball := io.BytesIO()), mode="w:gz") as archive:
        archive.add(lab.cli.directory / "manifest", "package/package.json")
    versions = {
        v: manifest | {"version": v, "dist": {"tarball": lab.url(path(v))}} for v in ("1.1.0", "2.0.0")
    }
    publish(lab, path("1.1.0"), tarball.getvalue())
    publish(lab, "/@my%2ftool", json.dumps({"name": "@my/tool", "versions": versions}), "application/json")
    after_a_release(lab, "/@my%2ftool", path("1.0.0"), path("1.1.0"))
    run(lab, f"npm install --prefix . --no-audit --no-update-notifier --registry {lab.url('/')} @my/tool@1")
    assert_prefetched_and_used(lab, "runs", path("1.1.0"))


def test_the_first_machine_to_upgrade_after_apt_update_gets_a_hit(lab):
    home, suite, new = lab.cli.directory, "/dists/stable", "/pool/tool_1.1%7erc%2b1_all.deb"
    stanza = "Package: tool\nArchitecture: all\nVersion: {}\nDescription: x\n".format
    plain = (
        stanza("1.1~rc+1")
        + f"Filename: pool/tool_1.1~rc+1_all.deb\nSize: 3\nSHA256: {sha256(b'deb').hexdigest()}\n"
    )
    lists = {"Packages": plain.encode(), "Packages.xz": compress(plain.encode())}
    sums = "".join(f" {sha256(x).hexdigest()} {len(x)} main/binary-all/{name}\n" for name, x in lists.items())
    fields = (
        "Date: Mon, 01 Jan 2024 00:00:00 UTC\nAcquire-By-Hash: yes\nArchitectures: all\nComponents: main\n"
    )
    publish(lab, f"{suite}/Release", f"{fields}SHA256:\n{sums}")
    packed = lists["Packages.xz"]
    publish(lab, f"{suite}/main/binary-all/by-hash/SHA256/{sha256(packed).hexdigest()}", packed)
    publish(lab, new, b"deb")
    for folder in ("etc/apt.conf.d", "etc/preferences.d", "lists/partial", "archives/partial"):
        (home / folder).mkdir(parents=True)
    (home / "status").write_text(stanza("1.0") + "Status: install ok installed\n")
    (home / "etc/sources.list").write_text(f"deb [trusted=yes arch=all] {lab.url('/')} stable main\n")
    (home / "apt.conf").write_text(
        f'Dir::Etc "{home}/etc"; Dir::State "{home}"; Dir::State::status "{home}/status";\n'
        f'Dir::Cache "{home}"; Dir::Log "{home}"; APT::Sandbox::User "root"; Acquire::Languages "none";\n'
    )
    lab.teach(["/pool/tool_1.0_all.deb"])
    lab.cli.start()
    run(lab, "env APT_CONFIG=apt.conf apt-get update")
    lab.wait_for_line(new)
    run(lab, "env APT_CONFIG=apt.conf apt-get upgrade -dy")
    assert_prefetched_and_used(lab, "upgrades", new)


@pytest.mark.parametrize("entry", ["film.m3u8 -hls_time 1 -hls_list_size 0", "film.mpd -seg_duration 1"])
def test_ffmpeg_gets_a_new_film_unchanged_and_partly_from_the_cache(lab, entry):
    entry, options = entry.split(" ", 1)
    (lab.cli.directory / "film").mkdir()
    run(
        lab,
        f"ffmpeg -f lavfi -i testsrc=size=32x32:rate=5:duration=30 -c:v libx264 -g 5 {options} film/{entry}",
    )
    for file in (lab.cli.directory / "film").iterdir():
        publish(lab, f"/{file.name}", file.read_bytes())
        lab.site.pages[f"/{file.name}"].delay = 0.3
    lab.cli.start()
    play = "ffmpeg -i {} -c copy -f framecrc -".format
    assert run(lab, play(lab.url(f"/{entry}"))) == run(lab, play(lab.cli.directory / "film" / entry))
    wait_for(lambda: lab.cli.json("status")["totals"].get("sources.video.used"), "a use to be counted")
    assert {seen.path for seen in lab.site.seen} <= set(lab.site.pages)
    assert "video" in lab.cli.run("status").stdout
    assert lab.cli.json("rules", lab.url(f"/{entry}"))["sources"]["video"]["used"]


def test_a_browser_gets_the_renamed_script_of_a_prefetched_page(lab):
    old, new = "/app.3f2a9c1b.js", "/app.07de55e0.js"
    publish(lab, "/page.html", f'<script src="{new}"></script>', "text/html")
    publish(lab, new, 'document.title = "new"', "text/javascript")
    after_a_release(lab, "/page.html", old, new)
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    options = {"executable_path": chromium, "proxy": {"server": lab.squid.url}}
    with sync_playwright() as playwright, playwright.chromium.launch(**options) as browser:
        (page := browser.new_page()).goto(lab.url("/page.html"))
        assert page.title() == "new"
    assert_prefetched_and_used(lab, "assets", new)
