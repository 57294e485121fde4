"""The utilities' standard formats, each turned into one plain table of intervals."""
