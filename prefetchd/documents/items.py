"""One name, the item, for all versions of one file for one platform.

An item is the URL with a `*` for each part that a release changes. It says which URLs are alike, and is never
turned back into one: only a document can say where the item is now. Each ecosystem names its own packages.
The scripts, styles, pictures and fonts of pages are named here.
"""

import re

from prefetchd.ecosystems import ECOSYSTEMS, identify

# Changes whenever the name of any item does. The first number is that of the assets' names.
REVISION = "-".join(["2", *(f"{ecosystem.name}{ecosystem.revision}" for ecosystem in ECOSYSTEMS)])

_LONGEST = 1024  # the patterns stay quick
_CODE = (".js", ".mjs", ".css")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp", ".avif", ".ico", ".woff", ".woff2", ".ttf")

_NUMBERED = r"v?\d+(?:\.\d+){1,3}"
_HEX = r"(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{8,64}"
_MAY_BE_HASH = re.compile(r"[.~_-][\w-]{8}")
_IN_ANY_NAME = re.compile(rf"(?<=\w[.~_-]){_HEX}(?=[.])")
# Bundlers also write eight characters of base 64, which mixed case or digits tell from a word.
_IN_CODE_NAME = re.compile(
    rf"(?<=\w[.~_-])(?:[0-9a-f]{{8,64}}|{_NUMBERED}|(?=[\w-]{{1,7}}[A-Z])[\w-]{{8}}|[^\Waeiouy_]{{8}})(?=\.[a-z])"
)
_MAY_BE_RANDOM = re.compile(r"(?<=\w[.~-])(?=[\w-]{0,21}[A-Z])(?:\w{8,22}|[\w-]{8})(?=\.[a-z])")
_UNLIKE_A_WORD = re.compile(r"[a-z](?=[A-Z\d])|[A-Z](?=\d)|\d(?=[A-Za-z])")
_BUNDLERS_FOLDER = re.compile(r"/(?:assets|_astro|_nuxt|_next|_app|static/media)/")
_IN_CODE_FOLDER = re.compile(rf"(?<=[/@-])(?:{_NUMBERED}|{_HEX})(?=/|$)")
_CACHE_BUSTER = re.compile(r"((?:v|ver|version|rev|hash|digest)=)[\w.-]{1,64}|[0-9a-f][0-9a-f.]{2,63}")


def item_of(url: str) -> str:
    """The URL itself, unless it names one version of something."""
    if "?" in url or url.endswith(_CODE):
        return asset_item(url)
    if url.endswith(_PICTURES):
        # Most have no version. Without this first look, `train` takes 7% longer, or 16% if few repeat.
        return asset_item(url) if _MAY_BE_HASH.search(url, url.rfind("/")) else url
    file = identify(url)
    return file.item if file else url


def asset_item(url: str) -> str:
    address, mark, query = url.partition("?")
    path_start = address.find("/", len("https://"))
    if path_start < 0 or len(url) > _LONGEST or not address.endswith((*_CODE, *_PICTURES)):
        return url
    folder, _, name = address[path_start:].rpartition("/")
    # Numbers and hashed folders tell one picture from another, but one script from its last version.
    if name.endswith(_CODE):
        folder, name = _IN_CODE_FOLDER.sub("*", folder), _IN_CODE_NAME.sub("*", name)
    else:
        name = _IN_ANY_NAME.sub("*", name)
    if "*" not in name:
        # Names such as iPhone15 change between letters and digits too, though less often than a hash.
        changes = 2 if _BUNDLERS_FOLDER.search(f"{folder}/") else 3
        name = _MAY_BE_RANDOM.sub(
            lambda m: "*" if len(_UNLIKE_A_WORD.findall(m[0])) >= changes else m[0], name
        )
    buster = _CACHE_BUSTER.fullmatch(query)
    return f"{address[:path_start]}{folder}/{name}{mark}{(buster[1] or '') + '*' if buster else query}"
