"""The two ends of a catalogue: fill rates for spare parts, and orders for food that expires."""

from benchmarks import command
from benchmarks.spares_and_fresh.fill_rates import fill_rates, overall_fill_rates, twenty_parts
from benchmarks.spares_and_fresh.shelf_life import fresh_optima, fresh_speed, restaurant

if __name__ == "__main__":
    command.run(__doc__, fill_rates, twenty_parts, overall_fill_rates, fresh_optima, restaurant, fresh_speed)
