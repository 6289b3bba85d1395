"""Fuzzing of the parsers that Frontier has of its own.

Each module of `targets` has `seeds()`, which makes valid inputs, and `check(data)`, which asserts
the parser's contract and says whether the input was accepted. Its `PACKED_AT`, if it has one, is
where MessagePack begins in an input. `test_targets` runs them all briefly, the same way each time;
`python -m tests.fuzz` runs them for longer, guided by coverage.
"""
