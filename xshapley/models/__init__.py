"""Call a user's model: each coalition once, on any executor, keeping every finished run."""
