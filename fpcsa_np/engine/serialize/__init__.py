"""The stored bytes of every kind of sketch. docs/format.md is their specification."""
