"""Finite fields behind one small interface. Importing this package compiles nothing."""
