"""Keep ``min_undisturbed`` through the choice of patches or levels alone, as the companies choose their harvests."""
