#!/bin/sh
# The head of every maintainer script. They cannot share a file: preinst runs before ours exist, postrm after.
set -eu

CONFIG=/etc/prefetchd/prefetchd.toml
SET_ASIDE=$CONFIG.before-package
VENV=/usr/lib/prefetchd
UNITS="prefetchd.service prefetchd-train.timer"

say() { printf 'prefetchd: %s\n' "$*" >&2; }

has_systemd() { [ -d /run/systemd/system ]; }

checksum() { sha256sum | cut -c 1-16; }

restore_config() {
    [ ! -e "$SET_ASIDE" ] || mv "$SET_ASIDE" "$CONFIG"
}
