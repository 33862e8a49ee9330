# Squid's side. Each change is checked before Squid hears of it, and is taken back if the check fails.

CONF_D=/etc/squid/conf.d
SNIPPETS="00-prefetchd-memory.conf 00-prefetchd-status.conf prefetchd.conf"
OUR_LOG=/var/log/squid/prefetchd.log
STAMP="# From the prefetchd package, which leaves this file alone once it is edited. Checksum:"
SNIPPET_OF_0_1=1cdf78b6b5438ad3 # as the pip route of 0.1.0 installed it

is_edited() {
    [ -e "$1" ] &&
        [ "$(head -n 1 "$1")" != "$STAMP $(tail -n +2 "$1" | checksum)" ] &&
        [ "$(checksum <"$1")" != $SNIPPET_OF_0_1 ]
}

# write_snippet NAME [SED_SCRIPT]
write_snippet() {
    if is_edited "$CONF_D/$1"; then return; fi
    text=$(sed "${2:-}" "/usr/share/prefetchd/squid/$1")
    printf '%s\n' "$STAMP $(printf '%s\n' "$text" | checksum)" "$text" >"$CONF_D/$1"
    chmod 644 "$CONF_D/$1"
}

# Leaves in $work/directives each line that Squid reads, from whichever file.
check_squid() {
    if ! squid -k parse >"$work/parsed" 2>&1; then
        say "Squid's config does not pass \`squid -k parse\`:"
        grep -E 'ERROR|FATAL|unrecognized|directive location' "$work/parsed" | tail -n 5 >&2
        return 1
    fi
    sed -n 's/^.*| Processing: *//p' "$work/parsed" | tr -s '\t ' '  ' >"$work/directives"
}

squid_has() { grep -Eq "^$1" "$work/directives"; }

add_snippets() {
    [ -d $CONF_D ] || { say "$CONF_D is missing."; return 1; }
    # First with no log lines and no size, to see which of them the operator has already.
    write_snippet 00-prefetchd-status.conf && write_snippet prefetchd.conf '/^access_log\|^logformat/d' &&
        write_snippet 00-prefetchd-memory.conf '/^maximum/s/^/#/' && check_squid || return 1
    squid_has 'acl prefetchd ' || { say "squid.conf lacks the line: include $CONF_D/*.conf"; return 1; }
    squid_has '(cache_dir|cache_mem|maximum_object_size(_in_memory)?) ' ||
        write_snippet 00-prefetchd-memory.conf || return 1
    unwanted=
    if squid_has 'logformat prefetchd '; then unwanted="$unwanted /^logformat/s/^/#/;"; fi
    if squid_has "access_log .*$OUR_LOG"; then unwanted="$unwanted /^access_log stdio/s/^/#/;"; fi
    if squid_has '(cache_)?access_log '; then unwanted="$unwanted /^access_log daemon/s/^/#/;"; fi
    write_snippet prefetchd.conf "$unwanted" && check_squid || return 1
    # Parsing opens no log, and Squid exits if it cannot open one.
    user=$(awk '$1 == "cache_effective_user" { name = $2 } END { print name ? name : "proxy" }' "$work/directives")
    if [ -e $OUR_LOG ]; then target=$OUR_LOG; else target=${OUR_LOG%/*}; fi
    runuser -u "$user" -- test -w "$target" || { say "Squid's user $user cannot write to $target."; return 1; }
}

# remove_snippets unedited|all
remove_snippets() {
    for name in $SNIPPETS; do
        if [ "$1" = all ] || ! is_edited "$CONF_D/$name"; then rm -f "$CONF_D/$name"; fi
    done
    # The operator's rules may use our ACLs. But if the config was broken before, that is no reason to stay.
    ! command -v squid >/dev/null || check_squid || ! $passed_before
}

# change_squid FUNCTION [ARGUMENT]
change_squid() {
    work=$(mktemp -d) failed=0 changed=false passed_before=false
    if check_squid 2>/dev/null; then passed_before=true; fi
    for name in $SNIPPETS; do
        [ ! -e "$CONF_D/$name" ] || cp -p "$CONF_D/$name" "$work"
    done
    "$@" || failed=1
    for name in $SNIPPETS; do
        if [ $failed = 1 ]; then
            if [ -e "$work/$name" ]; then cp -p "$work/$name" "$CONF_D"; else rm -f "$CONF_D/$name"; fi
        elif [ "$(cat "$work/$name" 2>/dev/null)" != "$(cat "$CONF_D/$name" 2>/dev/null)" ]; then
            changed=true
        fi
    done
    # Not `systemctl reload`: Squid's unit needs /bin/kill for that.
    if $changed && check_squid 2>/dev/null && squid -k check 2>/dev/null; then
        squid -k reconfigure 2>/dev/null || say "Squid did not reload. Run: squid -k reconfigure"
    fi
    rm -r "$work"
    return $failed
}
