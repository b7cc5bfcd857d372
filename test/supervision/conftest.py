from support.orders import world  # noqa: F401
