"""What happened in a run, for people to read and for tests to count."""

from collections import Counter


class Violation(AssertionError):
    def __init__(self, rule, detail):
        super().__init__(f"{rule}: {detail}")
        self.rule = rule


class Story:
    def __init__(self):
        self.seconds = 0.0
        self.counts = Counter()
        self._lines = []

    def tell(self, *words):
        """The words are joined only if somebody reads them, so they must not change later."""
        self._lines.append((self.seconds, words))

    def note(self, kind, *words):
        """Tell of something that is counted too."""
        self.counts[kind] += 1
        self.tell(f"[{kind}]", *words)

    def __str__(self):
        return "\n".join(f"{at:9.2f}  {' '.join(map(str, words))}" for at, words in self._lines)
