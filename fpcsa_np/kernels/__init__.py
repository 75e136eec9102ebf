"""All compiled code. Kernels take plain arrays, allocate nothing and trust their caller.

Three habits recur. numba computes in floating point when a signed and an unsigned 64-bit integer
meet, so most numbers are cast. An index is cast to uint64 to drop numba's test for a negative one.
And inner loops avoid branches, so that they vectorise:

    uint64(-int64(c))         a mask: all ones if c is true, else 0
    x >> 63                   for an int64, the mask of x < 0
    (x ^ mask) - mask         -x if the mask is all ones, else x
    min(x, x - n)             x mod n for an unsigned x < 2n, since x - n wraps around if x < n
    x - low < n               low <= x < low + n for an unsigned x, for the same reason
    x & (x - 1)               x without its lowest set bit
    range(n if c else 0)      a loop that runs only if c is true
"""
