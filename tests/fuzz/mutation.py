"""Makes damaged inputs from sound ones."""

import msgpack

_EDGES = b"\x00\x01\x40\x7f\x80\x90\xc0\xff"
_CLAIMS = b"\xdc\x03\xff", b"\xdc\x27\x00", b"\xdd\x00\x01\xff\xff", b"\xde\xff\xff"
"""The heads of long MessagePack lists and maps, without their items."""
_ODD_VALUES = (
    *(None, True, False, 0, 1, -1, -2, 255, 2**31, 2**40, -(2**40), 2**63 - 1, 2**64 - 1),
    *(0.5, -0.0, 1e308, float("inf"), float("nan"), "", ".", "a/../b", "\0", "é", "1e999999999"),
    *(b"", b"\x01" * 4, b"\x0c" * 6, b"\x0c" * 10, msgpack.Timestamp(1), msgpack.ExtType(1, b"")),
)


def mutate(chance, data, seeds, packed_at=None):
    for _ in range(chance.choice((1, 1, 1, 2, 4))):
        reshaped = packed_at is not None and chance.random() < 0.6
        data = (reshaped and reshape(chance, data, packed_at)) or _damage(chance, data, seeds)
    return data


def _damage(chance, data, seeds):
    at = chance.randrange(len(data) + 1)
    span = chance.choice((1, 1, 2, 4, 16))
    other = chance.choice(seeds)
    start = chance.randrange(len(other))
    inserted, removed = chance.choice(
        [
            (bytes(byte ^ 1 << chance.randrange(8) for byte in data[at : at + 1]), 1),
            (bytes((byte + chance.choice((1, -1))) % 256 for byte in data[at : at + 1]), 1),
            (bytes([chance.choice(_EDGES)]) * span, span),
            (chance.randbytes(span), chance.choice((0, span))),
            (other[start : start + span], chance.choice((0, span))),
            (data[at : at + span] * chance.choice((1, 100)), 0),
            (chance.choice(_CLAIMS) * chance.choice((1, 300)), 0),
            (b"", chance.choice((span, len(data)))),
        ]
    )
    return data[:at] + inserted + data[at + removed :]


def reshape(chance, data, packed_at):
    """Still MessagePack, with one part changed: damage to bytes seldom gets past the decoder."""
    try:
        root = [msgpack.unpackb(data[packed_at:], max_array_len=1000)]
    except (ValueError, OverflowError, msgpack.UnpackException):
        return None
    places = [(root, 0)]
    for holder, key in places:
        if isinstance(part := holder[key], list | dict):
            places += [(part, each) for each in (part if type(part) is dict else range(len(part)))]
    (holder, key), (donor, donated) = chance.choice(places), chance.choice(places)
    odd = chance.choice(_ODD_VALUES)
    try:
        borrowed = msgpack.unpackb(msgpack.packb(donor[donated]))
        if holder is not root and chance.random() < 0.15:
            del holder[key]
        else:
            holder[key] = chance.choice((odd, odd, odd, borrowed, borrowed, [odd], [], {}))
        return data[:packed_at] + msgpack.packb(root[0])
    except ValueError:  # It is nested too deeply to be written.
        return None
