"""A user's channel trace: the matrices in its files, the hops picked from them, and its checks."""
