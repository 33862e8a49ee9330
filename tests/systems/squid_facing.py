"""A pytest plug-in that keeps only the tests which may start a Squid."""


def pytest_collection_modifyitems(items):
    items[:] = [
        item
        for item in items
        if "squid" in item.fixturenames
        or any(hasattr(item.module, name) for name in ("Squid", "package_cache"))
        or "demo" in item.name
    ]
