"""Lots, suppliers, days and lead times, against known optima and on real data."""

from benchmarks import command
from benchmarks.purchasing.checked_lists import checked_lists
from benchmarks.purchasing.daily_plan import buy_line, daily_plan
from benchmarks.purchasing.days import days_and_weeks
from benchmarks.purchasing.learned_lead_times import learned_lead_times
from benchmarks.purchasing.many_suppliers import many_suppliers
from benchmarks.purchasing.optima import known_demand, learned_demand, supplier_limits
from benchmarks.purchasing.spare_parts import spare_parts
from benchmarks.purchasing.stored_plans import stored_plans

if __name__ == "__main__":
    command.run(
        __doc__,
        known_demand,
        learned_demand,
        supplier_limits,
        days_and_weeks,
        spare_parts,
        learned_lead_times,
        many_suppliers,
        stored_plans,
        daily_plan,
        buy_line,
        checked_lists,
    )
