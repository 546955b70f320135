"""What has been computed: the ledger in memory, and the run folder on disk."""
