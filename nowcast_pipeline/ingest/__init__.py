"""From downloads and users' files to rows of reports. `feed` is the way in."""
