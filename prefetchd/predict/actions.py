"""Whether a URL reads like an action, such as signing out, or like a name.

Packages and manual pages are named after every action there is, so a word alone decides little. It counts
where it stands as a command: alone, beside its object, before an id, or in a script's name. Where the text
cannot tell, the verdict is SUSPECT, and the guard goes by evidence.
"""

import re
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise, takewhile
from urllib.parse import unquote


class Sense(IntEnum):
    NAME = 0
    SUSPECT = 1
    ACTION = 2


def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Too costly to risk in any name but a package's.
_NEVER = _set_of("logout logoff signout signoff unsubscribe optout addtocart addtobasket resetpassword")
_VERBS = _NEVER | _set_of(
    "delete remove destroy revoke cancel confirm activate deactivate verify approve checkout reboot shutdown "
    "poweroff"
)
# These are everyday words, and count only among others of this vocabulary.
_NOUNS = _set_of("cart basket token tokens oauth login signin reset restart unlock invite invitation redeem")
_FILLERS = _set_of(
    "account accounts user users item items post posts all my me do email password order shopping add to api "
    "admin access auth refresh session factory device system now accept decline html htm json"
)
_ACTION_WORDS = _VERBS | _NOUNS
_VOCABULARY = _ACTION_WORDS | _FILLERS
_NO_NAME_BY_ITSELF = _NEVER | _set_of("delete cart basket checkout login signin reboot shutdown poweroff")
_SPEND_A_TOKEN = _set_of(
    "open close accept decline reject join claim magic start stop enable disable pay vote"
)

_PHRASE = re.compile(
    r"(?:log|sign)[-_ +]?(?:out|off|in)(?![a-z])|unsubscribe|opt[-_]?out|check[-_]?out"
    r"|add[-_]?to[-_]?(?:cart|basket)|reset[-_]?password"
)
# Most URLs hold nothing of the kind: without this first look, a retraining takes about 15% longer.
# A phrase may be written in two words.
_CUE = re.compile("|".join([*sorted(_ACTION_WORDS | _SPEND_A_TOKEN), "log|sign|opt|check|=|%"]))
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_RUN_TOGETHER = re.compile(
    r"(delete|remove|shopping|password)(account|user|item|post|all|cart|reset)(?![a-z])"
)
_SECRET_PARAMETER = re.compile(
    r"[;?&](?:sid|key|sig|code|auth|otp|ticket|session)="
    r"|(?:token|sess(?:ion)?[-_]?id|api[-_]?key|signature|secret|password|nonce|csrf|jwt)[a-z_]*=",
    re.I,
)

# The guard trusts these endings, so they are not shared with `is_asset`, which only orders prefetches.
_STATIC = re.compile(r".*\.(?:gif|png|jpe?g|webp|avif|svg|ico|xbm|css|m?js|woff2?|ttf|ts|m4s|m3u8|mpd)", re.I)
_ACTION_FOLDERS = _NEVER | {"delete", "token", "tokens"}
_PACKAGE_FILE = re.compile(
    r"(?=.*[-_]v?\d).*\.(?:[ud]?deb|rpm|apk|whl|egg|metadata|tgz|tar\.\w+|zip|jar|pom|gem|crate|nupkg|conda)"
)
# The end of a path where it can only name a package.
_PACKAGE_PATH = re.compile(
    r"""(?:
        /\+?simple/[\w.-]+/? | /pypi/[\w.-]+/json | /@[\w.-]+%2[fF][\w.-]+  # Python, and npm's escaped scope
        | /[\w-]+(?:\.[\w-]+)+(?:/[\w.!%~-]+){0,8}/@(?:latest|v/list|v/v[\w.+%-]+\.(?:info|mod|zip))  # Go
        | /(?:com|org|net|dev|[a-z]{2})(?:/[\w-]+){0,8}  # Maven, from the domain that begins a group
            /(?:([\w.-]+)/([\w.+-]+)/\1-\2[\w.-]*\.(?:pom|[jwa]ar|module|zip)|maven-metadata\.xml)(?:\.sha\d+|\.md5)?
        | /(\w\w)/([\w-]{2})/\3\4[\w-]* | /crates/[\w-]+/\d[\w.+-]*/download  # Cargo
        | /p2/[\w.-]+/[\w.~-]+\.json | /v3-flatcontainer/[\w.-]+/index\.json  # Composer and NuGet
    )$""",
    re.VERBOSE,
)
_LAST_NAME = re.compile(r"(?:/@[\w.-]+)?/[^/?;]+/?$")
_REGISTRY = re.compile(r"(?<![a-z])(?:npm|registry|pypi)")
_SCRIPT = re.compile(r".*\.(?:php\d?|cgi|pl|as[phm]x?|jspa?|do|action|cfm|sh)", re.I)

_TOKEN = re.compile(
    r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|eyJ[\w-]+\.[\w-]+\.[\w-]*"
    r"|(?=.{16})(?=.*\d)(?=.*[a-zA-Z])(?=.*[a-zA-Z0-9]{12})[\w=-]+"
)
_SHORT_TOKEN = re.compile(r"(?=.*\d)[a-zA-Z0-9]{6,}")
_CONTENT_HASH = re.compile(
    r"(?:hash|sha\d*|md5(?:sum)?|blobs|objects|ipfs|assets|static)/|/(?:[0-9a-f]{40}|[0-9a-f]{64})$", re.I
)


def sense_of(host: str, target: str, *, is_package: bool = False) -> Sense:
    """`target` is the path and the query, as they were logged. A package's name is not read."""
    if not any(map(_has_a_cue, f"{host}{target}".split("/"))):
        return Sense.NAME
    if _NEVER.intersection(_words(".".join(host.lower().split(".")[:-2]))):
        return Sense.ACTION
    nameless = _PACKAGE_PATH.sub("/index", target) if "?" not in target and len(target) < 1024 else target
    if is_package and nameless == target and not _PACKAGE_FILE.fullmatch(target.rpartition("/")[2]):
        nameless = _LAST_NAME.sub("/index", target)
    route, *query = re.split(r"(?=[?;])", unquote(nameless), maxsplit=1)
    if _SECRET_PARAMETER.search(unquote(target)) or any(map(_has_action_word, query)):
        return Sense.ACTION
    *folders, name = [part for part in route.split("/") if part] or [""]
    if _STATIC.fullmatch(name):  # a picture of a cart is no action
        acts = any("".join(_words(folder)) in _ACTION_FOLDERS for folder in folders)
    elif query or _SCRIPT.fullmatch(name):
        acts = _has_action_word(route) or _spends_a_token([*folders, name])
    elif _PACKAGE_FILE.fullmatch(name):  # its folders are named after it, or in a pool after its source
        others = {folder for folder in takewhile("pool".__ne__, folders) if folder not in name.lower()}
        acts = bool(others & (_VERBS | _ACTION_FOLDERS))
    else:
        acts = any(_is_command(folder) or _VERBS.intersection(_words(folder)) for folder in folders)
        if not (acts := acts or _spends_a_token([*folders, name])):
            return _sense_of_name(name, folders[-1] if folders else "")
    return Sense.ACTION if acts else Sense.NAME


def is_registry(host: str, target: str) -> bool:
    return bool(_REGISTRY.search(host + target.rpartition("/")[0]))


def holds_a_token(target: str) -> bool:
    """Whether it has a part that nobody could guess, and that nothing shows to be a hash of its content."""
    route = target.partition("?")[0]
    parts = route.split("/")
    if not any(map(_TOKEN.fullmatch, parts)):
        return False
    return not (
        _STATIC.fullmatch(parts[-1]) or _PACKAGE_FILE.fullmatch(parts[-1]) or _CONTENT_HASH.search(route)
    )


@lru_cache(maxsize=1024)  # hosts and folders repeat
def _has_a_cue(text: str) -> bool:
    return bool(_CUE.search(text.lower()))


def _sense_of_name(name: str, folder: str) -> Sense:
    words = _words(name)
    if _NEVER.intersection(words):
        return Sense.ACTION
    command, is_page = _is_command(name), name.endswith((".html", ".htm"))
    if not (command or _VERBS.intersection(words)):
        return Sense.NAME
    # After /account/ or /7/, there is something to act upon.
    has_object = bool(folder) and (_VOCABULARY.issuperset(_words(folder)) or bool(_TOKEN.fullmatch(folder)))
    may_be_package = not folder or bool(_REGISTRY.search(folder)) or folder.startswith("@")
    if is_page and command:
        if has_object or not folder:
            return Sense.ACTION
        return Sense.SUSPECT if (_VERBS | {"cart", "basket"}).intersection(words) else Sense.NAME
    if command:
        alone = len(words) == 1 and words[0] not in _NO_NAME_BY_ITSELF
        return Sense.SUSPECT if alone and may_be_package else Sense.ACTION
    if not is_page and (has_object or not re.fullmatch(r"[a-z0-9.-]+", name)):
        return Sense.ACTION
    return Sense.NAME if (is_page or may_be_package) and words[0] not in _VERBS else Sense.SUSPECT


def _words(text: str) -> tuple[str, ...]:
    text = _RUN_TOGETHER.sub(r"\1-\2", _WORD_BREAK.sub("-", text).lower())
    text = _PHRASE.sub(lambda phrase: f"-{re.sub('[^a-z]', '', phrase[0])}-", text)
    return tuple(re.findall(r"[a-z]+", text))


def _has_action_word(text: str) -> bool:
    return not _ACTION_WORDS.isdisjoint(_words(text))


def _is_command(part: str) -> bool:
    """As delete-my-account and access_token are, and js-tokens is not."""
    return _has_action_word(part) and _VOCABULARY.issuperset(_words(part))


def _spends_a_token(parts: list[str]) -> bool:
    return any(
        verb.lower() in _SPEND_A_TOKEN and (_TOKEN.fullmatch(token) or _SHORT_TOKEN.fullmatch(token))
        for verb, token in pairwise(parts)
    )
