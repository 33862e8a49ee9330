"""The schema as the newest migration leaves it.

No URL is indexed: PostgreSQL refuses index entries over 2.7 KB, and lookups happen in memory.
"""

from typing import Any

from sqlalchemy import BigInteger, Column, Double, Index, Integer, MetaData, SmallInteger, Table, Text

REVISION = "0004"

metadata = MetaData()


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _request_table(name: str, *columns: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
        _required("ip_address", Text),
        _required("time_stamp", Double),  # as logged: the end of the request
        _required("request_url", Text),
        Column("user_name", Text),
        _required("start_ms", BigInteger),
        _required("source_id", Integer),
        *columns,
        # On PostgreSQL it includes the id. Saying so here would import that dialect for SQLite too.
        Index(f"{name}_by_start", "start_ms"),
    )


def _pair_table(name: str, *columns: Column[Any]) -> Table:
    pair = _required("antecedent", Text), _required("descendant", Text), _required("frequency", Integer)
    return Table(name, metadata, *pair, *columns)


def _rule_table(name: str, *columns: Column[Any]) -> Table:
    # `lead` is in seconds, and null for unordered rules.
    return _pair_table(name, _required("confidence", Double), Column("lead", Double), *columns)


def _frequency_table(name: str, *columns: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        _required("request_url", Text),
        _required("frequency", Integer),
        _required("clients", Integer),
        _required("from_cache", SmallInteger),
        Column("size", BigInteger),
        Column("origin_ms", BigInteger),
        Column("variant_id", Integer),
        Column("in_parts", SmallInteger, nullable=False, server_default="0"),
        *columns,
    )


# One row. Every writer locks it, so ids are committed in order and never used twice.
store_state = Table(
    "store_state",
    metadata,
    _required("seed", BigInteger),  # random: names this database, and keys the hashes made from it
    _required("next_id", BigInteger),
    _required("history_version", BigInteger),
    _required("rules_version", BigInteger),
    _required("erasures", BigInteger),  # tells every daemon to drop what it has learned from live lines
    Column("trained_at", Double),
    Column("pruned_before_ms", BigInteger),  # requests that began earlier were deleted for their age
)

# The lines of this client until this log time are never stored again.
forgotten_client = Table(
    "forgotten_client", metadata, Column("name_hash", Text, primary_key=True), _required("until", Double)
)

# Tells a node's privacy.client_key from any other, and is empty for none.
node_key = Table("node_key", metadata, Column("node", Text, primary_key=True), _required("key_check", Text))

# How far each log file has been stored. A file is known by its content, not by its name or inode.
log_source = Table(
    "log_source",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("node", Text),
    _required("head", Text),
    _required("position", BigInteger),
    _required("tail", Text),
    _required("first_time", Double),
    _required("last_time", Double),
    Column("signature", Text),  # of an archive that was read to its end, to spare unpacking it again
    Column("live_path", Text),  # where Squid was seen to write it; null for what may be a copy
)

access_log = _request_table(
    "access_log",
    Column("transaction_id", BigInteger),  # the lowest id in the transaction; set by training
    Column("content_type", Text),
    Column("size", BigInteger),  # of a full reply only
    Column("origin_ms", BigInteger),  # of a reply from the origin only
    _required("from_cache", SmallInteger),
    Column("variant_id", Integer),  # in request_variant; null if the log has no headers
)

# Clients' GETs answered 502, 503 or 504: the demand while the link was down.
failed_request = _request_table("failed_request")
# Clients' GETs answered with a part of the object. Of one client's that are close together, only the last.
partial_request = _request_table("partial_request")
# All that name clients. Pruning, `forget` and `rekey` go through these.
REQUEST_TABLES = access_log, failed_request, partial_request

request_variant = Table(
    "request_variant",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("accept_encoding", Text),
    Column("accept", Text),
    _required("start_ms", BigInteger),  # of the newest request with these headers
)

first_frequency = _frequency_table("first_frequency")
pre_rule = _pair_table("pre_rule")
# `place` orders one antecedent's rules, from 1 for the best.
ass_rule = _rule_table("ass_rule", _required("place", Integer))
ass_rule_max = _rule_table("ass_rule_max")
# ass_rule for each named group of clients, with `mining.by_group`.
group_rule = _rule_table("group_rule", _required("place", Integer), _required("client_group", Text))

# first_frequency for all versions of a file together. `request_url` is the one that was asked for last.
item_frequency = _frequency_table("item_frequency", _required("item", Text))
# ass_rule with items in place of versioned URLs, for the antecedents whose rules that changes.
item_rule = _rule_table("item_rule", _required("place", Integer))
