"""Transactions and counting, on integer arrays. Nothing here knows a database or a log."""
