"""The method of "Learning Distributed Stabilizing Controllers for Multi-Agent Systems".

By Jing, Bai, George, Chakrabortty and Sharma. `method.learn_paper` runs it from end to end.
"""
