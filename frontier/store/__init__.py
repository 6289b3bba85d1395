"""What the server keeps: a database, SQLite or PostgreSQL, and the files of elements."""
