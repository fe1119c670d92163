"""A user's channel trace: the matrices in its files, and the hops h and g picked from them."""
