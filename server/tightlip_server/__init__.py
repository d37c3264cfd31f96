"""The curator: holds private data and answers queries with differential privacy."""
