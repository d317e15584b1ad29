"""Open runs, compare them, reduce them in time, and stack them."""
