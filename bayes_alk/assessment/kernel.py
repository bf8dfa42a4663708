"""Porch's eqs. 1-2 along chains of nodes, with their gradient, and F solved from the Baranov equation.

A node is some fish during one year: an age of the population, or a release of tags. Arrays are by (stock or area,
node). A node's survivors go to its `successor`, which comes later, or nowhere if that is negative.
"""

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.backend.vector_math import kernel

# A stock that cannot give its catch at this F is too small. The catch then falls short, which the likelihood punishes.
MOST_F = 5.0
STEPS = 50


@kernel
def follow(
    new_residents: Floats,
    new_visitors: Floats,
    survival: Floats,
    emigration: Floats,
    return_rate: Floats,
    successor: Integers,
) -> tuple[Floats, Floats, Floats]:
    """Each stock's fish at home and away once the emigrants have left, and its residents before they did."""
    residents, visitors = new_residents.copy(), new_visitors.copy()
    home, away = np.empty(residents.shape), np.empty(residents.shape)
    for stock in range(len(residents)):
        other = len(residents) - 1 - stock
        for node in range(successor.size):
            leaving = emigration[stock, node] * residents[stock, node]
            home[stock, node] = residents[stock, node] - leaving
            away[stock, node] = visitors[stock, node] + leaving
            if successor[node] >= 0:
                abroad = away[stock, node] * survival[other, node]
                returning = return_rate[stock, node] * abroad
                residents[stock, successor[node]] += home[stock, node] * survival[stock, node] + returning
                visitors[stock, successor[node]] += abroad - returning
    return home, away, residents


@kernel
def follow_back(
    by_home: Floats,
    by_away: Floats,
    by_residents: Floats,
    home: Floats,
    away: Floats,
    residents: Floats,
    survival: Floats,
    emigration: Floats,
    return_rate: Floats,
    successor: Integers,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Carry a gradient from the outputs of `follow` back to its inputs."""
    resident, visitor = np.zeros(home.shape), np.zeros(home.shape)
    by_survival, by_emigration, by_return = np.zeros(home.shape), np.zeros(home.shape), np.zeros(home.shape)
    for stock in range(len(home)):
        other = len(home) - 1 - stock
        for node in range(successor.size - 1, -1, -1):
            at_home, abroad = by_home[stock, node], by_away[stock, node]
            if successor[node] >= 0:
                next_resident, next_visitor = resident[stock, successor[node]], visitor[stock, successor[node]]
                survivor = next_visitor + return_rate[stock, node] * (next_resident - next_visitor)
                by_return[stock, node] = (next_resident - next_visitor) * away[stock, node] * survival[other, node]
                by_survival[stock, node] += next_resident * home[stock, node]
                by_survival[other, node] += survivor * away[stock, node]
                at_home += next_resident * survival[stock, node]
                abroad += survivor * survival[other, node]
            by_emigration[stock, node] = (abroad - at_home) * residents[stock, node]
            resident[stock, node] = by_residents[stock, node] + at_home + emigration[stock, node] * (abroad - at_home)
            visitor[stock, node] = abroad
    return resident, visitor, by_survival, by_emigration, by_return


@kernel
def baranov(fish: Floats, natural: Floats, selectivity: Floats, rate: float) -> tuple[float, float]:
    """The catch at an F of `rate`, and its derivative."""
    catch, slope = 0.0, 0.0
    for age in range(len(fish)):
        fishing = rate * selectivity[age]
        total = natural[age] + fishing
        mean = -np.expm1(-total) / total
        catch += fish[age] * fishing * mean
        slope += fish[age] * selectivity[age] * (mean + fishing * (np.exp(-total) - mean) / total)
    return catch, slope


@kernel
def _advance(
    home: Floats, away: Floats, survival: Floats, return_rate: Floats, residents: Floats, visitors: Floats
) -> None:
    """Add a year's survivors, by (stock, age), to the next year's `residents` and `visitors`."""
    stocks, ages = home.shape
    for stock in range(stocks):
        for age in range(ages):
            older, abroad = min(age + 1, ages - 1), away[stock, age] * survival[stocks - 1 - stock, age]
            residents[stock, older] += home[stock, age] * survival[stock, age] + return_rate[stock, age] * abroad
            visitors[stock, older] += (1 - return_rate[stock, age]) * abroad


@kernel
def solve(
    new_residents: Floats,
    new_visitors: Floats,
    natural: Floats,
    selectivity: Floats,
    units: Floats,
    emigration: Floats,
    return_rate: Floats,
    given: Floats,
    catch: Floats,
) -> tuple[Floats, Floats]:
    """F by (area, year), which is `given` where `catch` is 0; and d log F / d log catch, between those cells."""
    areas, years, ages = selectivity.shape
    rate, elasticity = given.copy(), np.zeros((areas, years))
    residents, visitors = new_residents.copy(), new_visitors.copy()
    home, away = np.empty(residents.shape), np.empty(residents.shape)
    survival, yields = np.empty(residents.shape), np.zeros(residents.shape)
    for year in range(years):
        home[:, year] = (1 - emigration) * residents[:, year]
        away[:, year] = visitors[:, year] + emigration * residents[:, year]
        for area in range(areas):
            fish, wanted = (home[area, year] + away[areas - 1 - area, year]) * units[area, year], catch[area, year]
            selected = selectivity[area, year]
            if wanted > 0:
                # The catch rises ever more slowly with F, so Newton's steps from zero never overshoot.
                now, most = 0.0, MOST_F / selected.max()
                for _ in range(STEPS):
                    caught, slope = baranov(fish, natural[area, year], selected, now)
                    if wanted - caught <= 1e-14 * wanted or now >= most:
                        break
                    now = min(now + (wanted - caught) / (slope + 1e-300), most)
                rate[area, year], elasticity[area, year] = now, now * slope / wanted * (now < most)
            total = natural[area, year] + rate[area, year] * selected
            survival[area, year] = np.exp(-total)
            if elasticity[area, year] > 0:
                yields[area, year] = (
                    units[area, year] * rate[area, year] * selected * -np.expm1(-total) / total / wanted
                )
        if year + 1 < years:
            _advance(
                home[:, year],
                away[:, year],
                survival[:, year],
                return_rate,
                residents[:, year + 1],
                visitors[:, year + 1],
            )

    response = np.zeros((areas, years, areas, years))
    for source in range(areas):
        for start in range(years):
            residents[:], visitors[:] = 0, 0
            for year in range(start, years if elasticity[source, start] > 0 else start):
                at_home = (1 - emigration) * residents[:, year]
                abroad, lost = visitors[:, year] + emigration * residents[:, year], np.zeros((areas, ages))
                for area in range(areas):
                    if elasticity[area, year] > 0:
                        more = (yields[area, year] * (at_home[area] + abroad[areas - 1 - area])).sum()
                        change = ((area == source and year == start) - more) / elasticity[area, year]
                        response[area, year, source, start] = change
                        lost[area] = change * rate[area, year] * selectivity[area, year]
                if year + 1 < years:
                    at_home, abroad = at_home - home[:, year] * lost, abroad - away[:, year] * lost[::-1]
                    _advance(
                        at_home, abroad, survival[:, year], return_rate, residents[:, year + 1], visitors[:, year + 1]
                    )
    return rate, response.reshape(areas * years, areas * years)
