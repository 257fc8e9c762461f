"""Heavy tails site by site: each site has its own mixing variable."""
