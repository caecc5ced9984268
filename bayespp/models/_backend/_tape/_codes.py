"""The interpreter's operations, on flat operands a, b and c. The result has n entries."""

from enum import IntEnum, auto


class Code(IntEnum):
    INPUT = auto()  # not run: the point is put there
    JOIN = auto()  # not run: it is assembled into a COPY of each part
    COPY = auto()
    FILL = auto()  # a[0] everywhere
    GATHER = auto()  # a[b]
    SCATTER = auto()  # m entries of a, added up at the places b
    AFFINE = auto()  # a * b[0] + c[0]
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    # For the chain rule: zero wherever a is, even if the branch that was not taken overflowed.
    CHAIN = auto()  # a * b
    CHAIN_SCALAR = auto()  # a * b[0], also zero if b[0] is
    CHAIN_DIVIDE = auto()  # a / b
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    WHERE = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    LOG_GAMMA = auto()
    DIGAMMA = auto()
    SUM = auto()  # of each row of m entries
    MAX = auto()  # likewise
    SHIFT = auto()  # as MAX, but finite and with no gradient, for a shift that cancels
    CUMSUM = auto()  # likewise
    CORRELATE = auto()  # a with the m entries of b, where they overlap wholly
    SPAN_DOTS = auto()  # a with each of the spans whose entries are b and whose ends are c
    SPAN_SUM = auto()  # the m spans, weighted by a
    MATMUL = auto()  # by the BLAS routine at m, with its other arguments in c
    KERNEL = auto()  # the value and gradient that the numba function at m gives; see `call`
    # The rest are rare or scalar, and go through the C library.
    POWER = auto()
    EXPM1 = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    SIN = auto()
    COS = auto()
    TANH = auto()
    ERF = auto()
    ERFC = auto()
