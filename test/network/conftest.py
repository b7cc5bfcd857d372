from support.nodes import bench  # noqa: F401
