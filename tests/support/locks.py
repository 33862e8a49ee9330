"""A small lock file of each format. The fuzzer starts from these too."""

# ruff: noqa: E501
NPM, PYPI, FILES = "https://npm.origin.test", "https://pypi.origin.test/simple", "https://files.origin.test/p"

PACKAGE_LOCK = f"""\
{{
  "name": "app",
  "lockfileVersion": 3,
  "packages": {{
    "": {{"name": "app", "version": "1.0.0"}},
    "node_modules/left": {{"version": "1.2.0", "resolved": "{NPM}/left/-/left-1.2.0.tgz"}},
    "node_modules/left/node_modules/inner": {{"version": "1.0.0", "inBundle": true}},
    "node_modules/@tool/linux": {{"version": "2.0.0", "resolved": "{NPM}/@tool/linux/-/linux-2.0.0.tgz", "os": ["linux"], "cpu": ["x64"]}},
    "node_modules/@tool/mac": {{"version": "2.0.0", "resolved": "{NPM}/@tool/mac/-/mac-2.0.0.tgz", "os": ["darwin"], "cpu": ["arm64"]}},
    "node_modules/fork": {{"version": "0.1.0", "resolved": "git+ssh://git@git.origin.test/fork.git#abc"}},
    "node_modules/ours": {{"resolved": "packages/ours", "link": true}},
    "packages/ours": {{"version": "0.0.1"}}
  }}
}}
"""

OLD_PACKAGE_LOCK = f"""\
{{"lockfileVersion": 1, "dependencies": {{
  "left": {{"version": "1.2.0", "resolved": "{NPM}/left/-/left-1.2.0.tgz", "dependencies": {{
    "@tool/linux": {{"version": "2.0.0", "resolved": "{NPM}/@tool/linux/-/linux-2.0.0.tgz"}}}}}},
  "fork": {{"version": "git+ssh://git@git.origin.test/fork.git#abc"}},
  "ours": {{"version": "file:packages/ours"}}
}}}}
"""

PNPM_LOCK = """\
lockfileVersion: '9.0'
packages:
  left@1.2.0:
    resolution: {integrity: sha512-AA==}
  '@tool/linux@2.0.0':
    resolution: {integrity: sha512-AA==}
    cpu: [x64]
    os: [linux]
  '@tool/mac@2.0.0':
    resolution: {integrity: sha512-AA==}
    cpu: [arm64]
    os: [darwin]
  fork@git+ssh://git@git.origin.test/fork.git#abc:
    resolution: {commit: abc, repo: 'git@git.origin.test:fork.git', type: git}
  ours@file:packages/ours:
    resolution: {directory: packages/ours, type: directory}
"""

YARN_LOCK = f"""\
# yarn lockfile v1

left@^1.0.0, left@^1.1.0:
  version "1.2.0"
  resolved "{NPM}/left/-/left-1.2.0.tgz#0123"
  dependencies:
    resolved "^1.0.0"

"@tool/linux@2.0.0":
  version "2.0.0"
  resolved "{NPM}/@tool/linux/-/linux-2.0.0.tgz#4567"

"fork@git+ssh://git@git.origin.test/fork.git":
  version "0.1.0"
  resolved "git+ssh://git@git.origin.test/fork.git#abc"

"ours@file:packages/ours":
  version "0.0.1"
"""

BERRY_LOCK = """\
__metadata:
  version: 8

"app@workspace:.":
  resolution: "app@workspace:."

"left@npm:^1.0.0":
  resolution: "left@npm:1.2.0"

"left@patch:left@npm%3A^1.0.0#fix.patch":
  resolution: "left@patch:left@npm%3A1.2.0#fix.patch::version=1.2.0"

"@tool/linux@npm:2.0.0":
  resolution: "@tool/linux@npm:2.0.0"
  conditions: os=linux & cpu=x64 & libc=glibc

"@tool/mac@npm:2.0.0":
  resolution: "@tool/mac@npm:2.0.0"
  conditions: os=darwin & cpu=arm64

"fork@https://git.origin.test/fork.git":
  resolution: "fork@https://git.origin.test/fork.git#commit=abc"

"ours@workspace:packages/ours":
  resolution: "ours@workspace:packages/ours"
"""

_FAST = f"""[
  {{url = "{FILES}/fast-2.0-cp311-cp311-manylinux_2_17_x86_64.whl"}},
  {{url = "{FILES}/fast-2.0-cp312-cp312-macosx_11_0_arm64.whl"}},
  {{url = "{FILES}/fast-2.0-cp312-cp312-manylinux_2_17_x86_64.whl"}},
  {{url = "{FILES}/fast-2.0-cp312-cp312-manylinux_2_28_x86_64.whl"}},
]"""


def _plain(name, version="1.0"):
    wheel = f'{{url = "{FILES}/{name}-{version}-py3-none-any.whl"}}'
    return f'name = "{name}"\nversion = "{version}"\nwheels = [{wheel}]'


_FROM_PYPI = f'source = {{registry = "{PYPI}"}}'

UV_LOCK = f"""\
version = 1

[[package]]
name = "app"
source = {{editable = "."}}
dependencies = [
  {{name = "fast", extra = ["more"]}},
  {{name = "fork"}},
  {{name = "colour", marker = "sys_platform == 'win32'"}},
  {{name = "plain", version = "0.9", {_FROM_PYPI}, marker = "python_full_version < '3.12'"}},
]
optional-dependencies = {{docs = [{{name = "manual"}}]}}

[[package]]
name = "fast"
version = "2.0"
{_FROM_PYPI}
dependencies = [{{name = "app"}}]
optional-dependencies = {{more = [{{name = "plain", version = "1.0", {_FROM_PYPI}}}]}}
sdist = {{url = "{FILES}/fast-2.0.tar.gz"}}
wheels = {_FAST}

[[package]]
name = "fork"
source = {{git = "https://git.origin.test/fork#abc"}}
""" + "".join(
    f"\n[[package]]\n{_plain(*each)}\n{_FROM_PYPI}\n"
    for each in (["plain"], ["plain", "0.9"], ["colour"], ["manual"])
)

PYLOCK = f"""\
lock-version = "1.0"
created-by = "a test"
default-groups = ["default"]

[[packages]]
name = "fast"
sdist = {{url = "{FILES}/fast-2.0.tar.gz"}}
wheels = {_FAST}

[[packages]]
name = "fork"
vcs = {{type = "git", url = "https://git.origin.test/fork"}}

[[packages]]
{_plain("plain")}
marker = "'default' in dependency_groups"

[[packages]]
{_plain("colour")}
marker = "sys_platform == 'win32'"

[[packages]]
{_plain("manual")}
marker = "'docs' in extras"
"""

POETRY_LOCK = """\
[[package]]
name = "Plain"
version = "1.0"
optional = false
files = [{file = "plain-1.0-py3-none-any.whl"}]

[[package]]
name = "private"
version = "3.1"
source = {type = "legacy", url = "https://other.origin.test/simple"}

[[package]]
name = "colour"
version = "1.0"
markers = {main = "sys_platform == \\"win32\\"", dev = "os_name == \\"nt\\""}

[[package]]
name = "manual"
version = "1.0"
optional = true
markers = "extra == \\"docs\\""

[[package]]
name = "windows"
version = "1.0"
files = [{file = "windows-1.0-cp312-cp312-win_amd64.whl"}]

[[package]]
name = "fork"
version = "0.1"
source = {type = "git", url = "https://git.origin.test/fork"}

[metadata]
content-hash = "00"
"""

REQUIREMENTS = f"""\
# The application
Plain[more] >= 1.0  # why
fast==2.0 \\
    --hash=sha256:00 \\
    --hash=sha256:11
colour; sys_platform == "win32"
direct @ {FILES}/direct-1.0-py3-none-any.whl
fork @ git+https://git.origin.test/fork@abc
-e .
--index-url={PYPI}
"""

POM = """\
<project><groupId>test.job</groupId><artifactId>job</artifactId><version>1</version><dependencies>
<dependency><groupId>test.origin</groupId><artifactId>package0</artifactId><version>1.0</version></dependency>
</dependencies></project>
"""

SITEMAP = """\
<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="urn:image">
  <url><loc> http://www.origin.test/a </loc><image:image><image:loc>http://www.origin.test/i</image:loc></image:image></url>
  <url><loc>http://www.origin.test/b</loc></url>
</urlset>
"""

URLS = "# Pages\nhttp://www.origin.test/a\n\n  http://www.origin.test/b  # the second\n"

SAMPLES = {
    "package-lock.json": PACKAGE_LOCK,
    "npm-shrinkwrap.json": OLD_PACKAGE_LOCK,
    "pnpm-lock.yaml": PNPM_LOCK,
    "yarn.lock": YARN_LOCK,
    "berry-yarn.lock": BERRY_LOCK,
    "uv.lock": UV_LOCK,
    "pylock.toml": PYLOCK,
    "poetry.lock": POETRY_LOCK,
    "requirements.txt": REQUIREMENTS,
    "pom.xml": POM,
    "sitemap.xml": SITEMAP,
    "urls.txt": URLS,
}
