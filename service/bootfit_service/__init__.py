"""The HTTP API, and `serve`, which runs it with workers, a broker and a database."""
