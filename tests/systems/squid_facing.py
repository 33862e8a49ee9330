"""A pytest plug-in that keeps only the tests which may start a Squid."""


def pytest_collection_modifyitems(items):
    items[:] = [
        item
        for item in items
        if "squid" in item.fixturenames or hasattr(item.module, "Squid") or "demo" in item.name
    ]
