"""Stores the cells and labels of many groups in a few arrays, with no object for each group.

A group has a *label*, which is the user's value for it; the 64-bit *key* of that label; and a
*number*, which counts from 0 in order of first appearance.
"""
