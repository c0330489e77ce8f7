"""Price setting against known optima, against the paper's figures, and on real sales."""

from benchmarks import command
from benchmarks.prices.categories import categories
from benchmarks.prices.chains import chains, even_chains
from benchmarks.prices.clearance import given_stock
from benchmarks.prices.one_product import defaults
from benchmarks.prices.paper import estimators, speed

if __name__ == "__main__":
    command.run(__doc__, categories, chains, even_chains, given_stock, estimators, defaults, speed)
