from prefetchd.model import Rule, UrlFacts, Variant
from prefetchd.predict.rulebook import RULES_A_URL, RuleBook


def test_it_gives_back_what_was_packed():
    urls = {
        f"http://example.com/é{n}": UrlFacts(
            n, n % 2 == 1, n or None, n or None, Variant(str(n % 3)), n % 5 == 0, n + 1
        )
        for n in range(500)
    }
    names = list(urls)
    rules = [
        Rule(names[a], names[b], b, b / 500, b / 7 or None) for a in range(0, 500, 7) for b in range(a % 30)
    ]
    book = RuleBook(urls.items(), rules)
    assert list(book) == rules
    assert {url: book.facts(url) for url in urls} == urls
    assert book.rules_for(names[28]) == tuple(r for r in rules if r.antecedent == names[28])[:RULES_A_URL]
    assert book.rules_for(names[1]) == book.rules_for("unknown") == RuleBook().rules_for("unknown") == ()


def test_followers_are_all_the_rules_with_the_soonest_first():
    rules = [Rule("a", f"b{n}", 100 - n, 1 - n / 100, 1 / (n + 1)) for n in range(70)]
    assert RuleBook(rules=rules).followers("a") == rules[::-1]
    assert RuleBook(rules=rules, most_followers=40).followers("a") == rules[:40][::-1]
