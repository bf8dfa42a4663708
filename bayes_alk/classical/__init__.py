"""The classical estimators, on plain arrays: closed forms, EM and the bootstrap."""
