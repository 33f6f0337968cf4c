"""Where land is disturbed: the geometry of cuts and buffers, the shares that follow, and the limits on them."""
