"""Which types go together, and the casts between them, none of which changes a value."""
