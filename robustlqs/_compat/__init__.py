"""What keeps old imports and saved pickles working when code moves."""
