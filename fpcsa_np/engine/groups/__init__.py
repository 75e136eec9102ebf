"""The registers and labels of many groups, held as a few arrays and not an object per group."""
