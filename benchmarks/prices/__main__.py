"""Price setting against known optima, against the paper's figures, and on real sales."""

from benchmarks import command
from benchmarks.prices.clearance import given_stock
from benchmarks.prices.juice import juice
from benchmarks.prices.one_product import defaults
from benchmarks.prices.paper import estimators, speed

if __name__ == "__main__":
    command.run(__doc__, estimators, defaults, given_stock, speed, juice)
