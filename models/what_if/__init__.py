"""Questions about a book or a market that does not exist: pre-deal checks and stress scenarios."""
