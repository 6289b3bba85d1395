"""What client, server and provider share about the wheels that travel with a job."""
