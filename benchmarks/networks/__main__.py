"""Networks: against known optima, on a real chain's sales, as totals, and for a large list."""

from benchmarks import command
from benchmarks.networks.chain import chain_replay
from benchmarks.networks.optima import network_optima
from benchmarks.networks.speed import network_speed
from benchmarks.networks.totals import totals

if __name__ == "__main__":
    command.run(__doc__, network_optima, chain_replay, totals, network_speed)
