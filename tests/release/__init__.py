"""What a release stored and offered, and the tests that hold later code to it.

`make.py` wrote the folder 25facc5/ with that commit's code, from made-up traffic. Never edit it.
"""
