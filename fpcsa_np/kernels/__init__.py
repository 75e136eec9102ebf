"""All compiled code. Kernels take plain arrays, allocate nothing and trust their caller."""
