"""Plans a network. Upwards, each source learns what it will be asked for. Downwards, it gives what it has."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.assessment import RiskTerms, assess, requirements_of
from app.engine.inventory.blocks import by_blocks
from app.engine.inventory.dependent import Dependent
from app.engine.inventory.network import Links, Network
from app.engine.inventory.plan import Plan
from app.engine.inventory.policies.network import claims
from app.engine.inventory.policies.network.claims import Claims
from app.engine.inventory.policies.network.rationing import Asks, rationed, value_of_keeping
from app.engine.inventory.policies.network.requests import Requests, Tier
from app.engine.inventory.policies.policy import Proposal, propose, replenish
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.stock import Stock
from app.engine.records import concatenated, replaced, scattered
from app.engine.terms.goals import GoalKind, Goals
from app.engine.terms.purchasing import Suppliers

AMPLE = 1.5, 3
"""Between so many times what a source may be asked for, its receivers go back to the goals that they have alone."""
AMPLE_DEVIATIONS = 3
QUICKER_PARTS_SHARE = 0.5
"""One more of a kit's slowest part draws more of the others after it, so it bears this share of their holding cost."""
LOST_SALES_WORTH = 0.75
"""A sale that is lost need not be made up, so a source's shortage costs only so much of what its requests suggest."""
LEAST_RISK = 0.1
"""Of running dry, for stock to be kept back."""
MOST_KEPT_BACK = 0.8
"""Of a shortage cost that only a service level implies."""


@dataclass(frozen=True)
class Echelons:
    problem: Problem
    """Sources have their dependent demand, and the costs that follow from their receivers'."""
    aims: Goals
    """With the receivers' goals raised for the risk that their sources run short."""
    own: Problem
    network: Network
    steepness: Floats
    """With `tail`, by link: those of its `Claims`."""
    tail: Floats
    requests: Requests
    """By the slots of the dependent demand."""

    @classmethod
    def of(cls, own: Problem, network: Network) -> "Echelons":
        own = replace(own, schedule=own.schedule.take(_slowest_parts(own, network)))
        holding, links = claims.holding_costs(own, network), network.links
        problem = replace(own, stock=replace(own.stock, lost=own.stock.lost & ~network.is_source))
        steepness, tail = np.zeros((2, len(links)))
        found: list[Requests] = []
        slot, rate, whole = np.full(len(own), -1), own.demand.rate.copy(), own.demand.whole.copy()
        reach = _reach(own, network)
        for height in range(1, int(network.height.max()) + 1):
            places = np.flatnonzero(network.height[links.source] == height)
            places = places[np.lexsort((own.purchasing.precedence[links.receiver[places]], links.source[places]))]
            tier, sources = links.take(places), np.unique(links.source[places])
            asked = _claims(problem, own, network, tier, holding)
            steepness[places], tail[places] = asked.steepness, asked.tail
            worth = np.zeros(len(own))
            np.maximum.at(worth, tier.source, asked.steepness * (1 - asked.tail * ~tier.is_direct) / tier.quantity)
            flows = concatenated(found).flows if found else np.zeros(0)
            asking = Tier(problem, own, network, tier, asked, worth, reach, flows)
            found.append(asking.requests())

            slot[sources] = slot.max() + 1 + np.arange(len(sources))
            drawn = np.where(tier.is_direct, own.demand.rate[tier.receiver], rate[tier.receiver]) * tier.quantity
            is_measured = np.where(tier.is_direct, ~own.demand.whole[tier.receiver], ~whole[tier.receiver]) | (
                tier.quantity % 1 > 0
            )
            rate[sources] = np.bincount(tier.source, drawn * asking.is_asking)[sources]
            whole[sources] = np.bincount(tier.source, is_measured)[sources] == 0
            requests, by_slot = concatenated(found), np.argsort(slot)[(slot < 0).sum() :]
            tables = requests.curve, requests.knot, requests.departures, requests.departures.mean(axis=2)
            dependent = Dependent(slot.copy(), *tables, rate[by_slot], whole[by_slot])
            waits = network.any_of_sources(links.is_direct | ~(own.stock.lost & own.goals.by_cost)[links.receiver])
            goals = claims.of_a_source(
                worth * np.where(waits, 1, LOST_SALES_WORTH),
                holding + QUICKER_PARTS_SHARE * _of_quicker_parts(own, network, holding),
            )
            # A level is a promise for the whole cycle, where costs would weigh its last day like any other.
            promises = network.any_of_sources(links.is_direct & ~own.goals.by_cost[links.receiver])
            goals = goals.chosen(promises, Goals.of_levels(GoalKind.SERVICE_LEVEL, goals.level))
            problem = replace(
                problem,
                demand=replace(own.demand, dependent=dependent),
                goals=problem.goals.chosen(np.isin(np.arange(len(own)), sources), goals),
            )

        share = claims.shares_of_holding(problem, network, holding) * _scarcity(problem, network, requests)
        return cls(problem, claims.raised(problem, share), own, network, steepness, tail, requests)

    def replenish(self) -> Plan:
        quantity = np.zeros(len(self.problem))
        for rows, part in self._parts():
            quantity[rows] = replenish(replace(part, goals=self.aims.take(rows))).today
        return Plan.for_today(self._given(quantity))

    def propose(self, terms: RiskTerms, goals: Goals) -> Proposal:
        """Its figures are those of the `goals`."""
        problem, parts = replace(self.problem, goals=goals), self._parts()
        proposals = [
            propose(replace(part, goals=goals.take(rows)), terms.take(rows), self.aims.take(rows))
            for rows, part in parts
        ]
        proposal = scattered(proposals, [rows for rows, _ in parts])
        quantity = self._given(proposal.orders.quantity)
        if len(cut := np.flatnonzero(quantity != proposal.orders.quantity)):
            figures = assess(problem.take(cut), Plan.for_today(quantity[cut]), terms.take(cut))
            proposal = replace(proposal, assessment=replaced(proposal.assessment, cut, figures))
        # As far as suppliers and the budget are concerned, nothing was cut.
        orders = {
            name: np.where(self.network.is_supplied, quantity, getattr(proposal.orders, name))
            for name in ("unconstrained", "before_budget", "quantity")
        }
        return replace(proposal, orders=replace(proposal.orders, **orders))

    def _parts(self) -> list[tuple[Ints, Problem]]:
        """What is bought, and what is not. Only the first has a budget."""
        is_supplied = self.network.is_supplied
        parts = (
            (np.flatnonzero(~is_supplied), self.problem),
            (np.flatnonzero(is_supplied), replace(self.problem, budget=None)),
        )
        return [(rows, problem.take(rows)) for rows, problem in parts]

    def _given(self, wanted: Floats) -> Floats:
        """Receivers take their turn after all their sources have had theirs."""
        network, links = self.network, self.network.links
        quantity, keeping = wanted * network.is_stocked, self._value_of_keeping()
        for height in range(int(network.height.max()), 0, -1):
            available = network.shippable(self.own, quantity)
            is_contested = (
                (network.drawn(quantity) > available + 1e-9) | (keeping > 0) | network.any_of_sources(links.is_direct)
            )
            is_contested &= (network.height == height) & (network.drawn(quantity) > 0)
            if len(places := np.flatnonzero(is_contested[links.source])):
                places = places[np.argsort(links.source[places], kind="stable")]
                given = rationed(self._asks(places, quantity, keeping), available[is_contested])
                is_shipped = ~links.is_direct[places]
                quantity[links.receiver[places][is_shipped]] = given[is_shipped]
        return quantity

    def _asks(self, places: Ints, quantity: Floats, keeping: Floats) -> Asks:
        """A direct sale asks for what it may take until the source's next review."""
        links, problem = self.network.links.take(places), self.problem
        direct, needs = links.is_direct, np.empty((len(places), self.requests.departures.shape[2]), np.float32)
        selling = self.own.take(links.receiver)
        at_once = replace(Schedule.fixed(len(places), 0, 1), review_period=problem.schedule.review_period[links.source])
        selling = replace(
            selling,
            schedule=at_once,
            stock=Stock.empty(len(places), lost=True),
            purchasing=replace(selling.purchasing, supplier=Suppliers.none(len(places))),
        )
        for own, asking in ((np.flatnonzero(~direct), problem.take(links.receiver)), (np.flatnonzero(direct), selling)):
            if len(own):
                rows, blocks = by_blocks(asking.take(own), lambda block: claims.sorted_needs(requirements_of(block)))
                needs[own[np.concatenate(rows)]] = np.concatenate(blocks)
        needs -= self.network.promised(self.own)[places, None]
        lots = problem.purchasing.lots.take(links.receiver)
        lots = replace(
            lots,
            pack=np.where(direct, selling.demand.whole, lots.pack),
            minimum=lots.minimum * ~direct,
            maximum=np.where(direct, np.inf, lots.maximum),
        )
        steepness, tail = self.steepness[places], self.tail[places]
        wanted = np.where(direct, claims.at_tails(needs, tail[:, None])[:, 0].clip(0), quantity[links.receiver])
        missed_later = (
            keeping[links.source]
            * links.quantity
            / problem.review_in_periods[links.receiver]
            * (problem.stock.lost[links.receiver] & ~direct)
        )
        missed_later = np.where(
            self.own.goals.by_cost[links.receiver], missed_later, np.minimum(missed_later, MOST_KEPT_BACK * steepness)
        )
        source = np.unique(links.source, return_inverse=True)[1]
        receiver = np.unique(2 * problem.purchasing.precedence[links.receiver] + direct, return_inverse=True)[1]
        return Asks(source, receiver, links.quantity, wanted, lots, needs, steepness, tail, missed_later)

    def _value_of_keeping(self) -> Floats:
        """For each item, at the step before a delivery on which its echelon is likeliest to have run dry."""
        problem, requests, links = self.problem, self.requests, self.network.links
        dependent, steps = problem.demand.dependent, problem.timeline.steps_left
        assert dependent is not None
        sources = np.argsort(dependent.slot)[(dependent.slot < 0).sum() :]
        own, times = problem.take(sources), np.arange(steps + 1)
        arrival = own.schedule.usual_lead_time + own.schedule.review_period * ~own.schedule.is_open
        soonest = np.full(len(problem), steps)
        np.minimum.at(
            soonest, links.source, np.where(links.is_direct, steps, problem.schedule.review_period[links.receiver])
        )
        is_before = (times > soonest[sources, None]) & (
            times <= np.where(own.purchasing.lots.possible, arrival, steps)[:, None]
        )
        excess = requests.curve - requests.margin[:, None] * (requests.curve > 0) - own.stock.supplied(steps)
        deviation = np.hypot(
            np.take_along_axis(requests.flows.std(axis=2), requests.knot, axis=1), requests.deviation[:, None]
        )
        worst = np.where(is_before, excess / np.maximum(deviation, 1e-9), -np.inf).argmax(axis=1)
        at_worst, slot = (np.arange(len(sources)), worst), dependent.slot[links.source]
        shortage = (
            self.steepness
            * (1 - self.tail)
            * problem.review_in_periods[links.receiver]
            / links.quantity
            * self.own.stock.lost[links.receiver]
        )
        demand = (
            self.own.demand.rate[links.receiver]
            * links.quantity
            * (worst[slot] + problem.schedule.usual_lead_time[links.receiver] * ~links.is_direct)
        )
        value = value_of_keeping(
            slot, shortage, demand, np.where(is_before[at_worst], excess[at_worst], -np.inf), deviation[at_worst]
        )
        keeping, dearest = np.zeros((2, len(problem)))
        np.maximum.at(dearest, links.source, shortage)
        keeping[sources] = value
        return np.asarray(keeping * (keeping > LEAST_RISK * dearest))


def _claims(problem: Problem, own: Problem, network: Network, links: Links, holding: Floats) -> Claims:
    """Of each link. A receiver that is held is taken to have its level, so that only what it sells is asked for."""
    share = claims.shares_of_holding(problem, network, holding)
    receivers = replace(problem, goals=claims.raised(problem, share))
    found, places = [], []
    for is_direct, asking, own_share in ((False, receivers, share), (True, own, 0 * share)):
        if len(place := np.flatnonzero(links.is_direct == is_direct)):
            rows = np.unique(links.receiver[place])
            found.append(
                Claims.of(asking.take(rows), (holding * (1 - own_share))[rows]).by_row(rows, links.receiver[place])
            )
            places.append(place)
    asked = scattered(found, places)
    return replace(asked, position=np.where(own.purchasing.is_held[links.receiver], asked.level, asked.position))


def _slowest_parts(problem: Problem, network: Network) -> Ints:
    """For an unstocked kit, the part whose orders take longest to help. Any other item stands for itself."""
    rows, links = np.arange(len(problem)), network.supplies.where(network.supplies.is_direct)
    order = np.argsort(problem.schedule.protection_period[links.source], kind="stable")
    rows[links.receiver[order]] = links.source[order]
    return rows


def _reach(problem: Problem, network: Network) -> Ints:
    """A supplier's cycle, and stock that must last, can look to the end of the horizon."""
    purchasing, steps, protection = problem.purchasing, problem.timeline.steps_left, problem.schedule.protection_period
    reach = np.where(purchasing.supplier.has_terms | ~purchasing.lots.possible, steps, protection)
    for links in network.tiers(downwards=True):
        links = links.where(~links.is_direct)
        np.maximum.at(reach, links.receiver, reach[links.source] + protection[links.receiver])
    return np.minimum(reach, steps)


def _of_quicker_parts(problem: Problem, network: Network, holding: Floats) -> Floats:
    """For each part, the holding cost of the quicker parts that go with a unit of it, on average over its uses."""
    links, lead_time = network.links, problem.schedule.usual_lead_time[network.links.source]
    order = np.lexsort((lead_time, links.is_direct, links.receiver))
    links, key = links.take(order), (2 * links.receiver + links.is_direct)[order]
    before = np.append(0, (holding[links.source] * links.quantity).cumsum())
    by_time = key * (lead_time.max() + 1) + lead_time[order]
    quicker = before[np.searchsorted(by_time, by_time)] - before[np.searchsorted(key, key)]
    uses = np.maximum(np.bincount(links.source, minlength=len(network)), 1)
    return np.asarray(np.bincount(links.source, quicker / links.quantity * ~links.is_direct, len(network)) / uses)


def _scarcity(problem: Problem, network: Network, requests: Requests) -> Floats:
    """For each receiver: 1, and less where all its sources have far more than they may be asked for."""
    dependent, links = problem.demand.dependent, network.supplies
    assert dependent is not None
    slot, steps = dependent.slot[links.source], problem.schedule.protection_period[links.source]
    deviation = np.hypot(requests.flows.std(axis=2)[slot, requests.knot[slot, steps]], requests.deviation[slot])
    asked = np.maximum(requests.curve[slot, steps], dependent.rate[slot] * steps) + AMPLE_DEVIATIONS * deviation
    scarcity = np.zeros(len(network))
    np.maximum.at(
        scarcity,
        links.receiver,
        np.interp(problem.stock.on_hand[links.source] / np.maximum(asked, 1e-9), AMPLE, [1, 0]),
    )
    return scarcity
