"""What is ordinary for the time of year: expected levels, excess, bands and unusual counts."""
