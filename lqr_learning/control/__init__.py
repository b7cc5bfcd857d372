"""The law, probe, safety rules and phases, as plain objects that are told the time."""
