"""What every other package uses: limits, argument checks, type aliases, formatting and files."""
