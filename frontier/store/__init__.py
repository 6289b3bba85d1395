"""What the server keeps on disk: a database, and the elements' files beside it."""
