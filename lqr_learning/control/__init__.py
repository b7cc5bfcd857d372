"""The robot's side: the law, the probe and the safety rules, which are told the time."""
