"""SQLite: history, models, monitor state and the outbox."""
