"""The search under group-time effects, for chunked data that is too large to hold."""
