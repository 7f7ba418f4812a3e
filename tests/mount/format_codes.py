"""The stored sequences, as docs/codes.md defines them. A sequence is one integer, so a shift is `<<`."""

from itertools import combinations


def message_count(code):
    """B."""
    name, _, k, d = code
    return {"msr": k * (d - k + 1), "mds": k}.get(name, k * d - k * (k - 1) // 2)


def triangle(indexes):
    return [(row, column) for row in indexes for column in indexes if row <= column]


def symmetric(size, places, values):
    matrix = [[0] * size for _ in range(size)]
    for row, column in places:
        matrix[row][column] = matrix[column][row] = next(values)
    return matrix


def mbr_matrix(k, d, values):
    return symmetric(d, triangle(range(k)) + [(row, column) for row in range(k) for column in range(k, d)], values)


def msr_matrix(k, d, values):
    """S on top of T, without a last row that is held at zero."""
    alpha = d - k + 1
    rows_of_t = alpha - (d == 2 * k)
    s = symmetric(alpha, triangle(range(d > 2 * k - 2, alpha)), values)
    return s + symmetric(alpha, triangle(range(rows_of_t)), values)[:rows_of_t]


def encode(code, message, w, length):
    """Gives shards[node][column] as bytes."""
    name, n, k, d = code
    step = length * w
    assert len(message) <= message_count(code) * step
    x = [int.from_bytes(message[i * step:(i + 1) * step], "little") for i in range(message_count(code))]

    def combine(terms, shift):
        total = 0
        for j, term in enumerate(terms):
            total ^= term << 8 * w * shift * j
        return total.to_bytes((length + shift * (len(terms) - 1)) * w, "little")

    def systematic(count):
        return [combine([term], 0) for term in x] + [combine(x, p) for p in range(count - len(x))]

    if name == "mds":
        return [[sequence] for sequence in systematic(n)]
    if name == "rbt":
        shared = dict(zip(combinations(range(n), 2), systematic(n * (n - 1) // 2), strict=True))
        return [[shared[min(i, j), max(i, j)] for j in range(n) if j != i] for i in range(n)]
    matrix = (mbr_matrix if name == "mbr" else msr_matrix)(k, d, iter(x))
    return [[combine(column, node) for column in zip(*matrix)] for node in range(n)]
