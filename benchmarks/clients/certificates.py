"""The origin's certificate, and the authority that Squid trusts for it."""

from benchmarks.clients.shelf import run, shelved

_NEW = "req -x509 -newkey rsa:2048 -nodes -days 3650"
_AUTHORITY = "-subj /CN=authority -addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.crt"
# A wildcard, as the CDNs of the real registries present.
_ORIGIN = (
    "-subj /CN=*.origin.test -CA ca.crt -CAkey ca.key -keyout origin.key -out origin.crt "
    "-addext subjectAltName=DNS:*.origin.test,DNS:origin.test -addext basicConstraints=CA:FALSE"
)


def certificates():
    """The folder of ca.crt, origin.crt and their keys."""

    def make(folder):
        for options in (_AUTHORITY, _ORIGIN):
            run("openssl", *_NEW.split(), *options.split(), cwd=folder)

    return shelved("certificates", (_NEW, _AUTHORITY, _ORIGIN), make)
