"""From draws to what users read: totals, weeks, quantiles, headlines and trends."""
