"""Messages, memory, threads and parameter checks. Nothing here knows statistics."""
