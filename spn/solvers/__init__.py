"""Mathematics on sparse matrices and vectors. Nothing here knows of nets."""
