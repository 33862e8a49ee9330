"""What each release stored and offered, and the tests that hold later code to it.

`make.py` wrote each folder with the code of the commit that names it, from made-up traffic. Never edit them.
"""
