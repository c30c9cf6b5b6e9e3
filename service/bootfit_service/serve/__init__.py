"""`bootfit serve`: the API, workers, a broker and a database, under one process that starts and stops them."""
