"""The ways to look a function up: over a public region, in batches, or each point in isolation."""
