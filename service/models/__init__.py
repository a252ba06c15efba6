"""Model versions and their policies: storing, caching, solving and simulating them."""
