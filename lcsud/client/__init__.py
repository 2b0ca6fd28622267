"""What `Cluster` and `StoredMatrix` do on the caller's thread."""
