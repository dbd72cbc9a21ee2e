"""From the files that users have to rows of reports. `feed.read_file` is the way in."""
