"""Laws with memory: an observer for each agent, and feedback from it."""
