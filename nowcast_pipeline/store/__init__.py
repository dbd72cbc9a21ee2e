"""The home folder: immutable files, the small records that publish them, and their SQL."""
