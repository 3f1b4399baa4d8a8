"""Pictures of results. `choice` says what to show, as plain data; only `rendering` needs Matplotlib."""
