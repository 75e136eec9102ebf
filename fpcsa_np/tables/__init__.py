"""Tables: reading them from files and frames, and counting how two of them differ."""
