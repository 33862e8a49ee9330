"""The example history of Saygin, Ulusoy and Elmagarmid's Figure 1, with times that fit its gap of 2."""

SESSIONS = [[1, 2], [1, 3, 2], [1, 3], [5, 6], [2, 7], [2, 5], [3, 8], [3, 7, 9]]
GAP = 2
REQUESTS = [
    (10 * number + GAP * step, item)
    for number, items in enumerate(SESSIONS)
    for step, item in enumerate(items)
]
